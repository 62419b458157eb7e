"""The desktop application. It is a client of a session, and none of it is public API."""
