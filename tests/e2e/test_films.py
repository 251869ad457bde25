"""A film's moments, in `scan`, `doctor` and recognition, from files that other programs wrote."""

import json
import shutil
import subprocess
import zipfile

import pytest
from films import film
from harness import ROOT, scan, semcast, until, validate
from living_room import ffmpeg, music, part, save

CHAPTERS = [(0, "Opening"), (10.5, "Die Größe 宇宙"), (50, "End Credits")]
WIND = "# A track\n00:00:05.000,LOW\n00:00:07.250,OFF\n"
VOCABULARIES = {
    (schema := json.loads(path.read_text()))["$id"]: schema for path in ROOT.glob("schemas/vocabulary/*.json")
}


def moments(events):
    for event in events:
        if "dataschema" in event:
            validate(event["data"], VOCABULARIES[event["dataschema"]])
    ours = (event for event in events if event.get("carrier") == "film")
    return [(float(one["mediatime"]), one.get("subject") or one["data"]["state"]) for one in ours]


def doctor(*arguments):
    done = semcast("doctor", "--json", "--no-discovery", *arguments)
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return film(tmp_path_factory.mktemp("film") / "Alien.mkv", 60, CHAPTERS, slides=True)


@pytest.fixture
def alien(original, tmp_path):
    return shutil.copy(original, tmp_path / "Alien.mkv")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mkv", []),
        ("a.mp4", ["-movflags", "disable_chpl"]),
        ("a.m4v", ["-movflags", "faststart"]),
        ("a.mov", []),
    ],
)
def test_chapters_are_those_that_ffprobe_reads(original, tmp_path, name, options):
    path = tmp_path / name
    subprocess.run(["ffmpeg", "-v", "error", "-i", original, "-c", "copy", *options, path], check=True)
    probed = json.loads(subprocess.check_output([*["ffprobe", "-v", "error", "-of", "json", "-show_chapters"], path]))
    events, _ = scan(path)
    chapters = [event for event in events if event["subject"] == "chapter"]
    expected = [(float(one["start_time"]), one["tags"]["title"]) for one in probed["chapters"]]
    assert [(float(one["mediatime"]), one["data"]["name"]) for one in chapters] == expected == CHAPTERS
    assert [one["data"]["position"] for one in chapters] == [1, 2, 3]
    assert [(one["subject"], one["duration"]) for one in events if one not in chapters] == [
        ("intro", "10.500"),
        ("credits", "10.000"),
    ]


def test_scan_prints_all_that_lies_beside_a_film_in_order_and_names_bad_lines(alien):
    alien.with_suffix(".EDL").write_text("20 25.5 0\r\nnonsense\r\n#60 #70 3\r\n1 2 1\r\n", encoding="utf-16")
    alien.with_suffix(".csv").write_text("time,event,duration\n3,雷,\nsoon,rain,\n40,break,2\n", encoding="shift_jis")
    with zipfile.ZipFile(alien.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("commands.txt", WIND)
    alien.with_suffix(".offset").write_text("1\nbreaks 0\n")
    events, log = scan(alien)
    assert moments(events) == [
        (0, "chapter"),
        (0, "intro"),
        (4, "雷"),
        (6, "wind"),
        (8.25, "wind"),
        (10.5, "chapter"),
        (20, "start"),
        (25.5, "end"),
        (30, "start"),
        (35, "end"),
        (41, "start"),
        (41, "break"),
        (43, "end"),
        (50, "chapter"),
        (50, "credits"),
    ]
    assert "Alien.EDL, line 2" in log and "Alien.csv, line 3" in log and "moments: 15" in log


def test_a_recording_has_the_breaks_of_comskip_s_list(original, tmp_path):
    recording = tmp_path / "news.ts"
    subprocess.run(["ffmpeg", "-v", "error", "-i", original, "-c", "copy", recording], check=True)
    listed = "FILE PROCESSING COMPLETE    1500 FRAMES AT  2500\n-------------------\n250\t500\n"
    recording.with_suffix(".txt").write_text(listed)
    assert moments(scan(recording)[0]) == [(10, "start"), (20, "end")]


def test_a_fragmented_film_has_its_sheet_too(original, tmp_path):
    fragmented = tmp_path / "Up.mp4"
    ffmpeg("-i", original, "-c", "copy", "-map_chapters", "-1", "-movflags", "frag_keyframe+empty_moov", fragmented)
    (tmp_path / "Up.csv").write_text("time,event\n0.5,bang\n")
    assert moments(scan(fragmented)[0]) == [(0.5, "bang")]


def test_a_film_with_nothing_says_so_and_one_that_is_cut_short_keeps_its_sheet(tmp_path, original):
    bare = film(tmp_path / "Up.mp4", 2, slides=True)
    (tmp_path / "Upp.csv").write_text("time,event\n1,bang\n")
    events, log = scan(bare)
    assert not events and "No moment was found" in log and "Upp.csv has the name of no film" in log
    (tmp_path / "Upp.mkv").write_bytes(original.read_bytes()[:400])
    events, log = scan(tmp_path / "Upp.mkv")
    assert moments(events) == [(1, "bang")] and "cut short" in log


def test_doctor_names_faulty_and_misnamed_sheets(alien, tmp_path, serve):
    shelf = tmp_path / "films"
    shelf.mkdir()
    alien = alien.rename(shelf / alien.name)
    alien.with_suffix(".csv").write_text("time,event\n1,bang\nsoon,rain\n")
    (shelf / "Alein.csv").write_text("time,event\n1,bang\n")
    gateway = serve("--library", shelf)
    until(lambda: gateway.http.get("/v1/library").json()[0]["indexed"])
    for arguments in ([shelf], [alien], ["--data-dir", gateway.folder]):
        warnings = "\n".join(one["what"] for one in doctor(*arguments) if one["level"] == "warning")
        assert (
            "Alien.csv, line 3" in warnings
            and 'Alein.csv has the name of no film beside it; the nearest is "Alien.mkv"' in warnings
        )


def test_a_library_that_is_not_there_is_refused(tmp_path):
    done = semcast(
        "serve", "--no-discovery", "--listen", "127.0.0.1:0", "--data-dir", tmp_path, "--library", tmp_path / "typo"
    )
    assert done.returncode != 0 and "typo is not a folder" in done.stderr


def test_a_folder_is_added_once_and_its_recognised_films_have_their_moments(tmp_path):
    shelf, index = tmp_path / "films", tmp_path / "films/index"

    def shelve(name, seed):
        (shelf / name).parent.mkdir(parents=True, exist_ok=True)
        pictures = film(tmp_path / "pictures.mkv", 30, [(0, "One"), (8, "Two"), (20, "Credits")], slides=True)
        ffmpeg("-i", pictures, "-i", save(tmp_path / "sound.wav", music(seed, 30)), "-c", "copy", shelf / name)

    def add():
        done = semcast("acr", "add", "--db", index, shelf)
        assert done.returncode == 0, done.stderr
        return [json.loads(line)["locator"] for line in done.stdout.splitlines()]

    shelve("SF/Alien (1979).mkv", 1)
    assert add() == ["library/films/SF/Alien (1979).mkv"]
    shelve("Up.mkv", 2)
    assert add() == ["library/films/Up.mkv"] and add() == []
    (shelf / "SF/Alien (1979).edl").write_text("10 19 3\n")
    (shelf / "SF/Alien (1979).csv").write_text("time,event\n5,bang\nsoon,rain\n16,skipped\n")
    heard = save(tmp_path / "heard.wav", part(music(1, 30), 2, 13) + part(music(1, 30), 22, 30))
    events, _ = scan(heard, "--acr-folder", shelf)
    assert [name for _, name in moments(events)] == ["bang", "chapter", "start", "end", "credits"]
    times = [float(event["inputtime"]) for event in events if event.get("carrier") == "film"]
    assert times[:3] == pytest.approx([3, 6, 8], abs=0.1)


def test_a_recognised_sheet_s_break_rows_give_breaks_beside_their_events_and_follow_an_offset(tmp_path):
    sound = save(tmp_path / "sound.wav", music(1, 20))
    assert semcast("acr", "add", "--db", tmp_path / "index", "--locator", "tv.test/quiz", sound).returncode == 0
    (tmp_path / "quiz.csv").write_text("time,event,duration\n5,break,4\n")
    (tmp_path / "quiz.offset").write_text("2\n")
    events, _ = scan(sound, "--acr-folder", tmp_path)
    fired = [(one["type"], round(float(one["inputtime"]))) for one in events if one["type"] in ("tv.sem", "tv.break")]
    assert sorted(fired) == [("tv.break", 7), ("tv.break", 11), ("tv.sem", 7)]
