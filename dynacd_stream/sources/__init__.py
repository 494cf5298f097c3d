"""Where dumps come from: an inbox, a bucket or a query. `base.Source` is what they share."""
