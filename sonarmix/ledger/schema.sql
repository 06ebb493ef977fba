-- Times are ISO text on the sonar's own clock. A station's `changes` are applied as they are read.

-- A row for each recording, however many copies of it there are. `id` does not change as the recording grows.
CREATE TABLE recordings (
    id TEXT PRIMARY KEY,
    river TEXT NOT NULL,
    station TEXT NOT NULL,
    path TEXT NOT NULL,         -- the copy that was tracked
    content TEXT NOT NULL,      -- the identity of that copy as a whole
    settings TEXT NOT NULL,     -- tracker version and settings
    start TEXT NOT NULL,
    end TEXT NOT NULL,
    frames INTEGER NOT NULL,    -- usable frames
    frame_rate REAL NOT NULL,
    spans TEXT NOT NULL,        -- JSON: [start, end] for time really covered and trusted
    notes TEXT NOT NULL,        -- JSON: [kind, message, place, code]
    echogram TEXT,              -- relative to the clips folder; NULL if the result was taken from `track`
    drawn INTEGER NOT NULL DEFAULT 0,  -- drawn for the audit
    details TEXT NOT NULL DEFAULT '{}'  -- JSON: the other fields of a tracked recording's header
);
CREATE INDEX recordings_by_time ON recordings (end, start);

-- A row for each track, and for each fish that a person added. Ids survive tracking again.
CREATE TABLE fish (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    recording TEXT NOT NULL REFERENCES recordings,
    call TEXT NOT NULL,         -- the tracker's: counted, short, doubted, rejected, or absent if it has no such track
    time TEXT NOT NULL,
    frame INTEGER NOT NULL,
    first_frame INTEGER NOT NULL,
    last_frame INTEGER NOT NULL,
    heading TEXT NOT NULL,      -- the side of the picture that it crossed towards: left, right or none
    range_m REAL NOT NULL,
    angle_deg REAL,
    sonar_mm REAL,
    sonar_sd_mm REAL,
    aspect_deg REAL,
    confidence REAL,
    flags TEXT NOT NULL DEFAULT '',
    midline TEXT,               -- JSON: {frame, points_m}
    clip TEXT,                  -- relative to the clips folder
    edited INTEGER NOT NULL DEFAULT 0,
    points BLOB NOT NULL DEFAULT x''  -- little-endian float32 rows: frame, x, y, x_min, x_max, y_min, y_max (m)
);
CREATE INDEX fish_by_recording ON fish (recording);
CREATE INDEX fish_that_matter ON fish (recording) WHERE call != 'rejected' OR edited;

-- What people decided, in order. Nothing is deleted: an undo is recorded on the edit that it takes back.
CREATE TABLE edits (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    recording TEXT NOT NULL REFERENCES recordings,
    action TEXT NOT NULL,
    changes TEXT NOT NULL,      -- JSON: {fish id, or "file": {field: value}}
    initials TEXT NOT NULL,
    time TEXT NOT NULL,
    undone_by TEXT,
    undone_time TEXT,
    uid TEXT                    -- the same in every ledger that holds this edit; NULL if sonarmix 0.1 saved it
);
CREATE INDEX edits_by_recording ON edits (recording);
CREATE UNIQUE INDEX edits_by_uid ON edits (uid);

-- Tower counts typed on the page. Nothing is deleted: the highest id of a river, start and bank stands.
CREATE TABLE tower_counts (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    uid TEXT NOT NULL UNIQUE,
    river TEXT NOT NULL,
    start TEXT NOT NULL,
    bank TEXT NOT NULL DEFAULT '',
    count TEXT NOT NULL,        -- JSON: {minutes, clarity, fish: {species: number}}, or null if it was cleared
    replaces TEXT,              -- the uid of the row that the person saw there, if any
    initials TEXT NOT NULL,
    time TEXT NOT NULL
);

-- Files already looked at, so that they need not be opened again.
CREATE TABLE files (
    path TEXT PRIMARY KEY,
    size INTEGER NOT NULL,
    modified_ns INTEGER NOT NULL,
    recording TEXT NOT NULL,
    content TEXT NOT NULL,
    start TEXT NOT NULL,
    end TEXT NOT NULL
);
CREATE INDEX files_by_recording ON files (recording);

-- Where each recording that has been seen was looking, whether or not it was tracked.
CREATE TABLE aims (
    recording TEXT PRIMARY KEY,
    aim TEXT NOT NULL           -- JSON: {range_start_m, range_end_m, pan_deg, tilt_deg, roll_deg}
);

-- Every copy that was tracked, so that one which holds less than the copy kept is not tracked again.
CREATE TABLE copies (
    content TEXT PRIMARY KEY,
    frames INTEGER NOT NULL
);

-- The folders of media that this ledger began or has replaced. No other is ever removed.
CREATE TABLE own_folders (
    name TEXT PRIMARY KEY
);

-- The copies beside the ledger that have been merged into it, and so need no more warnings.
CREATE TABLE merged_copies (
    name TEXT PRIMARY KEY
);
