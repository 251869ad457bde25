"""What the routes for a programme's applications take."""

from typing import Literal, TypedDict

TimeScope = Literal["none", "program", "data_event", "quit_signal", "app_event"]


class Launch(TypedDict, total=False):
    """How to start an application from an AIT."""

    org_id: int
    app_id: int
    time_scope: TimeScope
    termination_flag_tag: int
    source: str
