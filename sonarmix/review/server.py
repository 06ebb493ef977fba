"""The review server. It listens on loopback only, and answers only the page that it served."""

import logging
import mimetypes
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from flask import Blueprint, Flask, Response, current_app, request
from pydantic import ValidationError
from werkzeug.exceptions import Forbidden, HTTPException
from werkzeug.serving import BaseWSGIServer, make_server

from sonarmix.errors import InputError
from sonarmix.ledger import edits
from sonarmix.ledger.edits import SavedEdit
from sonarmix.ledger.entries import Entry
from sonarmix.review import pictures, views
from sonarmix.review.desk import Desk, fish_of
from sonarmix.review.morning import Morning
from sonarmix.review.requests import (
    Changed,
    ClipQuery,
    Edit,
    Filter,
    Gone,
    Json,
    Question,
    Redo,
    Signed,
    TowerDay,
    TowerEdit,
    Undo,
)
from sonarmix.review.tower import TowerForm
from sonarmix.review.viewer import Viewer
from sonarmix.season.season_file import SeasonFile
from sonarmix.workflows.daily import Request, out_dir_of

LOOPBACK = "127.0.0.1"
USUAL_PORT = 8642
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; base-uri 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"

# Every page has the first routes. Only a season's has the second, so that a lone recording cannot be edited.
routes, season_routes = Blueprint("review", __name__), Blueprint("season", __name__)


def _host() -> Morning | Viewer:
    return current_app.config["HOST"]


def _morning() -> Morning:
    return current_app.config["HOST"]


def _season() -> SeasonFile:
    season = _morning().desk.season
    assert season is not None
    return season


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
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    response.headers["Cache-Control"] = "no-store"
    return response


class _Refusal(Exception):
    """Carries a `Changed`, with what the page should show in place of what it had."""


@routes.app_errorhandler(HTTPException)
@routes.app_errorhandler(InputError)
@routes.app_errorhandler(OSError)
@routes.app_errorhandler(ValidationError)
@routes.app_errorhandler(_Refusal)
def _explain(error: Exception) -> tuple[Json, int]:
    match error:
        case HTTPException():
            return {"error": error.description}, error.code or 500
        case ValidationError():
            first = error.errors()[0]
            return {"error": f"{'.'.join(map(str, first['loc'])) or 'The request'}: {first['msg']}."}, 400
        case _Refusal():
            return error.args[0], 409
        case Question():
            return {"error": str(error), "question": True}, 409
        case OSError():
            return {"error": f"{error}. Check the drive."}, 500
    return {"error": str(error)}, 404 if isinstance(error, Gone) else 400


def _view(entry: Entry) -> Json:
    """Return a recording for the page, which asks with `points=no` because the clips bring those that it draws."""
    return views.recording(_host().desk, entry, _host().reach(), points=request.args.get("points") != "no")


@routes.get("/")
def _page() -> Response:
    return current_app.send_static_file("index.html")


@routes.get("/api/status")
def _status() -> Json:
    return _host().status(request.args.get("version"))


@routes.get("/api/recordings/<recording>")
def _recording(recording: str) -> Json:
    return _view(_host().desk.read(recording))


@routes.get("/api/recordings/<recording>/echogram.png")
def _echogram(recording: str) -> Response:
    desk = _host().desk
    return Response(pictures.echogram_png(desk.echogram(desk.read(recording)).picture.pixels), mimetype="image/png")


@routes.get("/api/recordings/<recording>/clip")
def _clip(recording: str) -> Json:
    desk, query = _host().desk, ClipQuery.model_validate(request.args.to_dict())
    entry, removed = desk.read(recording), query.background == "removed"
    if query.whole:
        clip = pictures.draw_reel(desk.original(entry), query.frame, remove_background=removed)
    else:
        if query.fish is None:
            blocks = desk.spot_blocks(entry, query.frame, query.range_m)
        else:
            blocks = desk.fish_blocks(entry, fish_of(entry, query.fish))
        clip = pictures.draw_clip(blocks, remove_background=removed, still=query.still)
    tracks = views.tracks_in(entry, clip["frames"][0], clip["frames"][-1], *clip["window_m"][2:])
    return clip | {"frame_rate": entry.header.frame_rate, "tracks": tracks}


@season_routes.get("/report")
def _report() -> Response:
    path = out_dir_of(_season(), Request(_season().path)) / "report.html"
    if not path.is_file():
        raise Gone("The report has not been written yet. Try again in a few seconds.")
    return Response(path.read_bytes(), mimetype="text/html", headers={"Content-Security-Policy": _REPORT_POLICY})


@season_routes.get("/api/overview")
def _overview() -> Json:
    """Give the whole of both lists, as 0.1 did. The page asks for its part of each."""
    return {"queue": _morning().lists.waiting(Filter()), "files": _morning().lists.files(Filter())}


@season_routes.get("/api/queue")
def _queue() -> Json:
    return _morning().lists.queue(Filter.model_validate(request.args.to_dict()))


@season_routes.get("/api/files")
def _files() -> Json:
    return {"files": _morning().lists.files(Filter.model_validate(request.args.to_dict()))}


def _handle(edit: SavedEdit | None) -> Json | None:
    """Return what the page needs to name an edit, to the server and to a person."""
    if edit is None:
        return None
    return {"edit": edit.uid, "label": f"{edit.action} #{edit.fish}" if edit.fish else edit.action}


@contextmanager
def _editing(recording: str, fish: int | None, **more: object) -> Iterator[None]:
    """Have the count made again after a change. If it is refused as out of date, show the recording as it stands."""
    try:
        yield
    except Changed as error:
        now = _view(_morning().desk.read(recording))
        raise _Refusal({"error": str(error), "recording": now, "fish": fish, **more}) from None
    _morning().changed()


def _answer(entry: Entry, edit: SavedEdit, done: str) -> Json:
    """Return the recording after an edit, and a message that says what was `done` and how its fish now counts."""
    view = _view(entry)
    outcome = next((f"{fish['outcome']}." for fish in view["fish"] if fish["id"] == edit.fish), "")
    changed = list(entry.fish if edit.fish is None else edit.changes)
    return {"recording": view, "fish": edit.fish, "changed": changed, "message": f"{done} {outcome}".strip()}


@season_routes.post("/api/recordings/<recording>/edits")
def _edit(recording: str) -> Json:
    desk, edit = _morning().desk, Edit.model_validate(request.get_json())
    with _editing(recording, edit.fish):
        saved = desk.apply(recording, edit)
    done = (
        f"Saved #{saved.fish}."
        if saved.fish
        else "The audit of that file is saved."
        if edit.action == "audit"
        else "Saved."
    )
    if saved.undone:
        done = "That was saved, and has since been undone."
    return _answer(desk.read(recording), saved, done) | {"undo": _handle(saved)}


@season_routes.get("/api/undo")
def _next_undo() -> Json:
    with _morning().desk.ledger.reading() as db:
        return {"undo": _handle(edits.last_of(db, Signed.model_validate(request.args.to_dict()).initials))}


@season_routes.post("/api/undo")
def _undo() -> Json:
    desk = _morning().desk
    edit = desk.to_undo(Undo.model_validate(request.get_json()))
    with desk.ledger.reading() as db:
        earlier = _handle(edits.last_of(db, edit.initials, before=edit))
    with _editing(edit.recording, edit.fish, undo=earlier):
        done = f"Undone: {edit.action}." if desk.undo(edit) else f"That {edit.action} had been undone already."
    entry = desk.read(edit.recording)
    redo = {**(_handle(edit) or {}), "seen": edits.state(entry, *edit.changes)}
    return _answer(entry, edit, done) | {"undo": earlier, "redo": redo}


@season_routes.post("/api/redo")
def _redo() -> Json:
    desk, redo = _morning().desk, Redo.model_validate(request.get_json())
    undone = desk.to_undo(Undo(initials=redo.initials, edit=redo.edit))
    with _editing(undone.recording, undone.fish):
        saved = desk.redo(undone, redo)
    return _answer(desk.read(saved.recording), saved, f"Redone: {saved.action}.") | {"undo": _handle(saved)}


@season_routes.post("/api/audit")
def _audit() -> Json:
    desk = _morning().desk
    # A form on another site cannot send JSON, so even a request with nothing to say must.
    request.get_json()
    with desk.ledger.writing() as db:
        entry = desk.entry(db, edits.draw_for_audit(db, desk.stations).id)
    return {"recording": _view(entry)}


@season_routes.post("/api/look")
def _look() -> Json:
    request.get_json()
    _morning().look()
    return {}


@season_routes.get("/api/tower")
def _tower() -> Json:
    asked = TowerDay.model_validate(request.args.to_dict())
    return {"tower": current_app.config["TOWER"].day(_season(), asked.river, asked.day)}


@season_routes.post("/api/tower")
def _type_tower_count() -> Json:
    form, edit = current_app.config["TOWER"], TowerEdit.model_validate(request.get_json())
    try:
        form.save(_season(), edit)
    except Changed as error:
        raise _Refusal({"error": str(error), "tower": form.day(_season(), edit.river, edit.start.date())}) from None
    _morning().changed()
    done = "Saved" if edit.fish or edit.clarity is not None else "Cleared"
    message = f"{done} the tower's count for {edit.start:%H:%M} on {edit.start.day} {edit.start:%b}."
    return {"tower": form.day(_season(), edit.river, edit.start.date()), "message": message}


def make_app(host: Desk | Morning | Viewer) -> Flask:
    """Return the Flask application that serves the page and its API. A bare desk gets no work in the background."""
    # Windows takes these from its registry, where other programs leave them wrong; a browser then refuses the script.
    mimetypes.add_type("text/javascript", ".js")
    mimetypes.add_type("text/css", ".css")
    app = Flask("sonarmix.review")
    app.config.update(HOST=Morning(host) if isinstance(host, Desk) else host, TOWER=TowerForm())
    app.config.update(MAX_CONTENT_LENGTH=100_000)
    app.register_blueprint(routes)
    if not isinstance(host, Viewer):
        app.register_blueprint(season_routes)
    return app


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return socket.create_server((LOOPBACK, 0))
        raise InputError(f"Port {port} is taken or not allowed. Leave out --port, or give another.") from error


def open_server(host: Desk | Morning | Viewer, port: int | None = None) -> BaseWSGIServer:
    """Return a server that is ready for `serve_forever`. Without a port it takes the usual one, or any free."""
    app = make_app(host)
    # A ledger that cannot be read is refused now, not on the page.
    with app.config["HOST"].desk.ledger.reading():
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with _listen(port) as listener:
        return make_server(LOOPBACK, listener.getsockname()[1], app, threaded=True, fd=listener.fileno())


def address_of(server: BaseWSGIServer) -> str:
    """Return the address to type into a browser."""
    return f"http://{LOOPBACK}:{server.port}/"
