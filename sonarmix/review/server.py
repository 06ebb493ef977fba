"""The review server. It listens on loopback only, and answers only the page that it served."""

import logging
import mimetypes
import socket
from typing import Any, Literal

from flask import Blueprint, Flask, Response, current_app, request
from pydantic import BaseModel, ValidationError
from werkzeug.exceptions import Forbidden, HTTPException
from werkzeug.serving import BaseWSGIServer, make_server

from sonarmix.errors import InputError
from sonarmix.ledger import edits
from sonarmix.review import pictures, views
from sonarmix.review.desk import Desk, Edit, Frame, Gone, Metres, Signed, fish_of

LOOPBACK = "127.0.0.1"
USUAL_PORT = 8642
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_SAVED = {"no count": "Saved.", "audit": "The audit of that file is saved."}

routes = Blueprint("review", __name__)
Json = dict[str, Any]


class ClipQuery(BaseModel):
    """Names a track to show, or a place that has none."""

    fish: int | None = None
    frame: Frame = 0
    range_m: Metres = 0
    background: Literal["removed", "kept"] = "removed"
    still: Frame | None = None


def _desk() -> Desk:
    return current_app.config["DESK"]


@routes.before_app_request
def _refuse_strangers() -> None:
    """Refuse other sites' pages, which can make a browser call loopback by address or by a name of theirs."""
    host, port = request.headers.get("Host", "").lower(), request.environ["SERVER_PORT"]
    names = {f"{name}:{port}".removesuffix(":80") for name in (LOOPBACK, "localhost")}
    origin, site = request.headers.get("Origin"), request.headers.get("Sec-Fetch-Site", "none")
    if host not in names or origin not in (None, f"http://{host}") or site not in ("none", "same-origin"):
        raise Forbidden(f"Type http://{LOOPBACK}:{port}/ into this computer's browser.")


@routes.after_app_request
def _add_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response


@routes.app_errorhandler(HTTPException)
@routes.app_errorhandler(InputError)
@routes.app_errorhandler(ValidationError)
def _explain(error: Exception) -> tuple[Json, int]:
    if isinstance(error, HTTPException):
        return {"error": error.description}, error.code or 500
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return {"error": f"{'.'.join(map(str, first['loc'])) or 'The request'}: {first['msg']}."}, 400
    return {"error": str(error)}, 404 if isinstance(error, Gone) else 400


@routes.get("/")
def _page() -> Response:
    return current_app.send_static_file("index.html")


@routes.get("/api/overview")
def _overview() -> Json:
    return views.overview(_desk())


@routes.get("/api/recordings/<recording>")
def _recording(recording: str) -> Json:
    return views.recording(_desk(), _desk().read(recording))


@routes.get("/api/recordings/<recording>/echogram.png")
def _echogram(recording: str) -> Response:
    echogram = _desk().echogram(_desk().read(recording))
    return Response(pictures.echogram_png(echogram.picture.pixels), mimetype="image/png")


@routes.get("/api/recordings/<recording>/clip")
def _clip(recording: str) -> Json:
    desk, query = _desk(), ClipQuery.model_validate(request.args.to_dict())
    entry = desk.read(recording)
    if query.fish is None:
        blocks = pictures.spot_blocks(desk, entry, query.frame, query.range_m)
    else:
        blocks = pictures.fish_blocks(desk, entry, fish_of(entry, query.fish))
    clip = pictures.draw_clip(blocks, remove_background=query.background == "removed", still=query.still)
    return clip | {"frame_rate": entry.header.frame_rate}


@routes.post("/api/recordings/<recording>/edits")
def _edit(recording: str) -> Json:
    desk, edit = _desk(), Edit.model_validate(request.get_json())
    entry, fish = desk.apply(recording, edit)
    message = (
        _SAVED[edit.action] if fish is None else f"Saved #{fish}. {views.outcome(entry, entry.fish[fish], desk.rules)}."
    )
    return {"recording": views.recording(desk, entry), "fish": fish, "message": message}


@routes.post("/api/undo")
def _undo() -> Json:
    desk, signed = _desk(), Signed.model_validate(request.get_json())
    with desk.ledger.writing() as db:
        action, recording, fish = edits.undo(db, signed.initials)
        entry = desk.entry(db, recording)
    return {"recording": views.recording(desk, entry), "fish": fish, "message": f"Undone: {action}."}


@routes.post("/api/audit")
def _audit() -> Json:
    desk = _desk()
    # A form on another site cannot send JSON, so even a request with nothing to say must.
    request.get_json()
    with desk.ledger.writing() as db:
        entry = desk.entry(db, edits.draw_for_audit(db, desk.stations).id)
    return {"recording": views.recording(desk, entry)}


def make_app(desk: Desk) -> Flask:
    """Return the Flask application that serves the page and its API for `desk`."""
    # Windows takes these from its registry, where other programs leave them wrong; a browser then refuses the script.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    app = Flask("sonarmix.review")
    app.config.update(DESK=desk, MAX_CONTENT_LENGTH=100_000)
    app.register_blueprint(routes)
    return app


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return socket.create_server((LOOPBACK, 0))
        raise InputError(f"Port {port} is taken or not allowed. Leave out --port, or give another.") from error


def open_server(desk: Desk, port: int | None = None) -> BaseWSGIServer:
    """Return a server that is ready for `serve_forever`. Without a port it takes the usual one, or any free."""
    # A ledger that cannot be read is refused now, not on the page.
    with desk.ledger.reading():
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with _listen(port) as listener:
        return make_server(LOOPBACK, listener.getsockname()[1], make_app(desk), threaded=True, fd=listener.fileno())
