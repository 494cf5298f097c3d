"""Runs the migrations on the connection that `dynacd db upgrade` hands over."""

from alembic import context

from dynacd_stream.store.schema import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    transactional_ddl=True,
)
with context.begin_transaction():
    context.run_migrations()
