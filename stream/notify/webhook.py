"""A notice as a webhook's body."""

import html
from typing import Any

import msgspec

from .notification import Notification


def as_json(notification: Notification) -> dict[str, Any]:
    """The alert's own fields, and what has happened to it."""
    return msgspec.structs.asdict(notification.alert) | {
        "change": notification.change,
        "notification_id": notification.id,
        "text": notification.headline,
        "site_name": (notification.site and notification.site.name) or notification.alert.site,
        "simulated": bool(notification.site and notification.site.simulated),
        "url": notification.link,
    }


def as_slack(notification: Notification) -> dict[str, Any]:
    """Slack takes &, < and > for markup. Its imitators also call everyone on a plain @channel."""
    text = f"{notification.headline}\n{notification.details}".replace("@", "@\N{ZERO WIDTH SPACE}")
    return {"text": html.escape(f"{text}\n{notification.link}", quote=False), "mrkdwn": False, "unfurl_links": False}
