"""The engine process: the compiled loop and everything that feeds it."""
