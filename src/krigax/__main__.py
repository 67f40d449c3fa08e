"""`python -m krigax`."""

from krigax.cli import main

if __name__ == "__main__":
    main()
