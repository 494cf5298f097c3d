"""Keeps users' text inert in chat services, which read markup and mentions into plain text."""

import re

# By Apprise's module. It takes these for plain text, so it escapes nothing for them.
RENDER_MARKDOWN = (
    *("discord", "fluxer", "guilded", "mattermost"),
    *("nextcloudtalk", "revolt", "ryver", "zulip"),
)
HAVE_MENTIONS = (*RENDER_MARKDOWN, "matrix", "slack", "telegram")

# The last two are a list's bullet, and an emoji, such as the :100: in an IPv6 address.
_MARKUP = re.compile(r"[\\`*_~|\[\]<>#$]|&(?=#?\w+;)|^[-+]|:(?=[\w+-]+:)")
# A mail address is left whole, so that it can be copied.
_MENTION = re.compile(r"(?<![a-z\d])@|@(?=everyone|here|room)|@(?![a-z][\w-]*\.\w)", re.IGNORECASE)


def without_markup(line: str) -> str:
    r"""
    >>> print(without_markup("[x](url) a_b"))
    \[x\](url) a\_b
    """
    return _MARKUP.sub(r"\\\g<0>", line)


def without_mentions(line: str) -> str:
    """A backslash does not stop a mention, but a space of no width does."""
    return _MENTION.sub("@\u200b", line)
