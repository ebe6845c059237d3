"""Serving somebody else's file so that a browser cannot take it for a page."""

from aiohttp import web

from noroshi.web.server import HttpError


def file_response(request: web.Request, data: bytes, mime_type: str) -> web.Response:
    """With ranges, without which Safari plays nothing."""
    kind = mime_type.partition(";")[0].strip().lower()
    headers = {"Accept-Ranges": "bytes", "Content-Security-Policy": "sandbox"}
    if not kind.startswith(("image/", "audio/", "video/")) or "xml" in kind:
        ending = ".pdf" if kind == "application/pdf" else ".txt" if kind == "text/plain" else ".bin"
        headers["Content-Disposition"], kind = (
            f"attachment; filename=file{ending}",
            "application/octet-stream",
        )
    try:
        start, stop, _ = request.http_range.indices(len(data))
    except ValueError:
        start = stop = -1
    if "Range" not in request.headers:
        return web.Response(body=data, content_type=kind, headers=headers)
    if start >= stop:
        raise HttpError(416, "that range is not in the file", Content_Range=f"bytes */{len(data)}")
    headers["Content-Range"] = f"bytes {start}-{stop - 1}/{len(data)}"
    return web.Response(body=data[start:stop], status=206, content_type=kind, headers=headers)
