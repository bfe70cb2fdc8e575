"""`rdz demo`: the whole system on a simulated zone."""
