"""``python -m protmiss``."""

from protmiss.cli import main

if __name__ == "__main__":
    main()
