"""The command's entry. It spares the garbage collection that imports and the exit would cause."""

import atexit
import gc


def main() -> None:
    gc.set_threshold(100_000)  # a site sets its own once it has started
    atexit.register(gc.freeze)
    from noroshi.appliance import cli

    cli.main()


if __name__ == "__main__":
    main()
