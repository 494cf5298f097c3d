"""From the setting `pull` to the source that it names."""

from datetime import datetime

from dynacd_stream.core.errors import InputError
from dynacd_stream.settings import NetworkSettings
from dynacd_stream.sources.bucket import Bucket
from dynacd_stream.sources.listing import is_listable, listing_of
from dynacd_stream.sources.pulled import PulledSource
from dynacd_stream.sources.query import Query


def pulled_source(settings: NetworkSettings, until: datetime | None = None) -> PulledSource | None:
    """Refuses settings that cannot work. Nothing is contacted yet."""
    if settings.pull is None:
        if settings.query:
            raise InputError("a query needs a database: give its URL with --pull")
        return None
    url = settings.pull.get_secret_value()
    if not is_listable(url):
        return Query(url, settings, until)
    listing = listing_of(url)
    if settings.query:
        raise InputError("a query needs a database's URL, and this is a bucket or a folder")
    return Bucket(listing, settings, until)
