"""The review server still takes each release's requests, and answers with its keys."""

from tests.released.promises import broken_outputs, promised
from tests.released.review import replies, review_client, routes, send


def test_routes_keep_their_methods(release, stored):
    assert broken_outputs(promised(release, "routes"), routes(review_client(stored))) == []


def test_replies_keep_their_keys(release, stored):
    today = replies(review_client(stored), promised(release, "requests"))
    assert broken_outputs(promised(release, "replies"), today) == []


def test_every_request_field_is_still_read(release, stored):
    """The server ignores a field that it does not know, so only refusing a bad value shows that it knows one."""
    client = review_client(stored)
    for request, fields in promised(release, "requests").values():
        for name in fields:
            reply = send(client, request, fields | {name: "?" if request.startswith("GET") else {}})
            assert (reply.status_code, name in reply.json.get("error", "")) == (400, True), f"{request}: {name}"
