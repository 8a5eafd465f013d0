"""Reading text, and replacing files."""

import os
import stat

import pytest

import sojourn as sj
from sojourn._base.files import decode_text, replacing

WORDS = ["Süd", "é", "£5", "€", "1\xa0200", "–5", "São João", "±1 °C", "“x”", "½", "北", "Москва", "№", "😀", "plain"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_text_comes_back_as_it_was_written(encoding):
    for word in WORDS[:10] if encoding == "cp1252" else WORDS:
        for text in (f"{word},k\n1,1\n", f"rate;beds;ward\r\n1,125;1200;{word}\r\n", "k,n\n" + "1,2\n" * 300 + word):
            assert decode_text(text.encode(encoding)) == text
    assert decode_text(b"") == ""


def test_bytes_that_are_no_text_are_refused():
    with pytest.raises(sj.ModelError, match="not text"):
        decode_text(b"\x81\x8d\x90")


@pytest.mark.skipif(os.name != "posix", reason="needs the modes of POSIX")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o444])
def test_a_draft_has_the_mode_of_its_target_from_the_start(mode, tmp_path):
    target = tmp_path / "results"
    target.touch()
    target.chmod(mode)
    with replacing(target) as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == mode
    assert stat.S_IMODE(target.stat().st_mode) == mode


def test_a_stale_draft_goes_and_a_live_one_stays(tmp_path):
    (tmp_path / ".results.0123456789ab.tmp").write_text("of a writer that was killed")
    (tmp_path / ".results.mine.tmp").touch()
    with replacing(tmp_path / "results") as slow:
        with replacing(tmp_path / "results") as quick:
            quick.write(b"quick")
        slow.write(b"slow")
    assert sorted(os.listdir(tmp_path)) == [".results.mine.tmp", "results"]
    assert (tmp_path / "results").read_text() == "slow"
