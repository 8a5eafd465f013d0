"""All that differs between operating systems. `posix`, for Linux and macOS, documents what each function does."""

import sys

if sys.platform == "win32":
    from sojourn._base.system import windows as _own
else:
    from sojourn._base.system import posix as _own

alarm = _own.alarm
claim = _own.claim
hold = _own.hold
kill = _own.kill
on_cores = _own.on_cores
open_like = _own.open_like
read_mark = _own.read_mark
remove_unless_held = _own.remove_unless_held
rename_open = _own.rename_open
set_mark = _own.set_mark
wait_for_parent = _own.wait_for_parent
wait_for_writer = _own.wait_for_writer
