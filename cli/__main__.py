"""The entry point. It imports nothing before it can catch Ctrl-C."""

import sys


def main() -> None:
    try:
        from clampkit.cli import app

        app.main()
    except KeyboardInterrupt:
        sys.exit("Interrupted.")


if __name__ == "__main__":
    main()
