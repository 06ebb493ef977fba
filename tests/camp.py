"""A small two-bank camp: its season file, its drive, and short simulated recordings."""

import sqlite3
from contextlib import closing
from datetime import datetime, timedelta

from sonarmix.ledger.counts import read_tracked
from sonarmix.ledger.database import Ledger
from sonarmix.ledger.stations import stations_of
from sonarmix.ledger.update import UpdateOptions, update_ledger
from sonarmix.progress import silent
from sonarmix.review.desk import Desk
from sonarmix.review.server import make_app
from sonarmix.season.season_file import load_season_file
from sonarmix.simulate import Scene, SonarSettings, Swimmer, write_recording
from sonarmix.workflows.daily import Request, count_season

NOON = datetime(2024, 7, 15, 12)
SONAR = SonarSettings(beams=96, samples=200, range_start_m=3, range_end_m=7, frame_rate=5)
HEADER_BYTES = 1024
FRAME_BYTES = 1024 + 96 * 200
SIDES = {"north": "left", "south": "right"}


def salmon(time_s=10, true_mm=850, range_m=5, **more):
    return Swimmer(true_mm=true_mm, time_s=time_s, range_m=range_m, **more)


def excerpt(path, first_s, last_s):
    """The bytes of a file that holds only these seconds of a recording."""
    data = path.read_bytes()
    first, last = (HEADER_BYTES + round(at * SONAR.frame_rate) * FRAME_BYTES for at in (first_s, last_s))
    return data[:HEADER_BYTES] + data[first:last]


class Camp:
    def __init__(self, root):
        self.root, self.drive, self.season = root, root / "drive", root / "camp" / "season.toml"
        self.out, self.ledger = self.season.parent / "daily", Ledger.beside(self.season)
        self.season.parent.mkdir()
        for bank in SIDES:
            (self.drive / bank).mkdir(parents=True)
        self.configure()

    def configure(self, drive="drive", tracks=None, **sides):
        """Write the season file. `drive` and `tracks` each name a folder with one for each bank in it, or are None."""
        folders = {key: name for key, name in {"recordings": drive, "tracks": tracks}.items() if name}
        stations = "".join(
            f'[[rivers.Salcha.stations]]\nname = "{bank}"\n'
            + "".join(f'{key} = "../{name}/{bank}"\n' for key, name in folders.items())
            + f'upstream = "{side}"\n'
            for bank, side in (SIDES | sides).items()
        )
        river = "[rivers.Salcha]\nstart = 2024-07-15\nend = 2024-07-20\ngoal = [3300, 6500]\n"
        self.season.write_text(f"year = 2024\nrules.min_period_s = 10\n{river}{stations}", encoding="utf-8")

    def record(self, bank="north", fish=(), minutes=0, seconds=20, **scene):
        """A recording that starts `minutes` after noon."""
        start = NOON + timedelta(minutes=minutes)
        path = self.drive / bank / f"{bank}_{start:%Y-%m-%d_%H%M%S}.aris"
        seed = 2 * round(minutes + 720) + list(SIDES).index(bank)
        scene = Scene(
            sonar=SONAR, seconds=seconds, start_time=start, upstream=SIDES[bank], fish=fish, seed=seed, **scene
        )
        write_recording(scene, path)
        return path

    def update(self, **options):
        stations = stations_of(load_season_file(self.season))
        return update_ledger(self.ledger, stations, UpdateOptions(jobs=1, **options), silent)

    def tracked(self, bank="north"):
        return read_tracked(self.ledger, stations_of(load_season_file(self.season)), [])["Salcha", bank]

    def directions(self, bank="north"):
        return list(self.tracked(bank).fish.sort_values("time")["direction"])

    def seconds(self, bank="north"):
        spans = self.tracked(bank).spans
        return (spans["end"] - spans["start"]).sum().total_seconds()

    def count(self, now=datetime(2025, 1, 1), **request):
        return count_season(load_season_file(self.season), Request(self.season, jobs=1, **request), silent, now)

    def sql(self, statement):
        with closing(sqlite3.connect(self.ledger.path)) as db, db:
            return db.execute(statement).fetchall()

    def page(self):
        return Page(make_app(Desk.of(load_season_file(self.season))).test_client())


class Page:
    """What the review page asks of its server."""

    def __init__(self, client):
        self.client = client

    def get(self, path):
        response = self.client.get(f"/api/{path}")
        assert response.status_code == 200, response.json
        return response.json

    def post(self, path, status=200, initials="AB", **body):
        response = self.client.post(f"/api/{path}", json={"initials": initials, **body})
        assert response.status_code == status, response.json
        return response.json

    def queue(self):
        return self.get("overview")["queue"]

    def counted(self):
        """The counted fish that await a verdict, in time order."""
        return sorted((fish for fish in self.queue() if fish["counts"]), key=lambda fish: fish["time"])

    def edit(self, fish, action, **body):
        return self.post(f"recordings/{fish['recording']}/edits", action=action, fish=fish["id"], **body)

    def edit_file(self, action, file=None, **body):
        file = file or self.get("overview")["files"][0]
        return self.post(f"recordings/{file['id']}/edits", action=action, **body)

    def file(self, listed=None):
        """A recording as the page is shown it; by default the first that is listed."""
        return self.get(f"recordings/{(listed or self.get('files')['files'][0])['id']}?points=no")

    def cards(self, listed=None):
        return self.file(listed)["fish"]

    def saw(self, fish, action, **body):
        """Edit as the page does, saying what was on the card."""
        return self.edit(fish, action, seen=fish["state"], **body)
