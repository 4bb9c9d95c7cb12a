"""A notice as a webhook's body."""

import html
from typing import Any

import msgspec

from .notification import Notice


def as_json(notice: Notice) -> dict[str, Any]:
    """The alert's own fields, and what has happened to it."""
    return msgspec.structs.asdict(notice.alert) | {
        "change": notice.change,
        "notification_id": notice.id,
        "text": notice.headline,
        "site_name": (notice.site and notice.site.name) or notice.alert.site,
        "simulated": bool(notice.site and notice.site.simulated),
        "url": notice.link,
    }


def as_slack(notice: Notice) -> dict[str, Any]:
    """Slack takes &, < and > for markup. Its imitators also call everyone on a plain @channel."""
    text = f"{notice.headline}\n{notice.details}".replace("@", "@\N{ZERO WIDTH SPACE}")
    return {"text": html.escape(f"{text}\n{notice.link}", quote=False), "mrkdwn": False, "unfurl_links": False}
