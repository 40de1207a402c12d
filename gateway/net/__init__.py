"""The asyncio shell: sockets, TLS and polling."""
