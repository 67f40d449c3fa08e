"""A map that is kriged tile by tile into a Zarr store, so that it need not fit in memory."""

from pathlib import Path

import krigax as kx
from krigax.cli.flags.kriging import Cluster
from krigax.cli.flags.syntax import counts
from krigax.cli.interrupts import unwinding_on_interrupt
from krigax.cli.messages import say, wrote
from krigax.cli.output.summary import describe_findings
from krigax.cli.steps.options import MapOptions
from krigax.cluster.client import connect
from krigax.io.models.catalogue import KrigingModel
from krigax.io.output.zarr_layout import label_fields
from krigax.io.tables.points import PointTable


def krige_to_store(
    table: PointTable,
    grid: kx.Grid,
    model: KrigingModel | None,
    options: MapOptions,
    store: Path,
    flags: Cluster,
) -> None:
    """Krige the table's values into the store, on a Dask cluster if the flags ask for one."""
    tile = None if flags.tile is None else counts("--tile", flags.tile)
    with unwinding_on_interrupt(), connect(flags.scheduler, flags.workers) as client:
        written = kx.krige_to_zarr(  # type: ignore[misc]  # a run in time never comes here
            table.coords,
            table.values,
            grid,
            model,
            path=store,
            client=client,
            tile=tile,
            crs=table.crs,
            **options,
        )
    if table.groups is not None:
        label_fields(store, table.groups)
    say(*describe_findings(written.attrs.get("findings", ""), table))
    wrote(store)
