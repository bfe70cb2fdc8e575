"""`rdz reproduce`: the experiments of Maeng, Güvenç, Sichitiu and Ozdemir."""
