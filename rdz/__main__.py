"""`python -m rdz`, for where the `rdz` script is not on the path."""

from rdz.cli import main

main()
