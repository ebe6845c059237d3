"""The pages, the HTTP API and the backend's end of the links. All of it runs on asyncio."""
