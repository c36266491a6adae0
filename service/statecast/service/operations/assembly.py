"""All the operations of one server, and the parts that they share."""

from statecast.service import limits
from statecast.service.fleet.scanning import Scanner
from statecast.service.metrics import Metrics
from statecast.service.operations.ahead import Horizon
from statecast.service.operations.analyses import Analyses
from statecast.service.operations.corrections import Corrections
from statecast.service.operations.describing import Describer
from statecast.service.operations.fleet import Fleet
from statecast.service.operations.forecasting import Forecasting
from statecast.service.operations.history import History
from statecast.service.operations.incidents import Incidents
from statecast.service.operations.inspecting import Inspecting
from statecast.service.operations.models import Models
from statecast.service.operations.observing import Observing
from statecast.service.operations.samples import Samples
from statecast.service.operations.series import Selector
from statecast.service.operations.streams import Streams
from statecast.service.operations.transfers import Transfers
from statecast.service.operations.watching import Watching
from statecast.service.past.corrector import Corrector
from statecast.service.settings import Settings
from statecast.service.state.cache import StreamCache
from statecast.service.state.doubts import DoubtLog
from statecast.service.state.loader import Loader
from statecast.service.state.served_models import ServedModels
from statecast.service.stores.interface import Store
from statecast.service.ticks.admission import Admission
from statecast.service.ticks.applier import Applier
from statecast.service.ticks.batcher import Batcher
from statecast.service.ticks.late import LateTicks
from statecast.service.ticks.outlook import Outlook
from statecast.service.watching.reader import Reader
from statecast.service.work import WorkQueue


class Operations:
    def __init__(
        self, settings: Settings, store: Store, served: ServedModels, metrics: Metrics
    ) -> None:
        cache = StreamCache(settings.cache_megabytes << 20)
        loader = Loader(store, served, cache.rewrite)
        admission, outlook = Admission(store, settings.max_streams), Outlook(served, cache)
        self.doubts = DoubtLog(loader)
        corrector = Corrector(store, loader, cache)
        late = LateTicks(store, corrector)
        applier = Applier(store, loader, cache, admission, metrics, self.doubts, late)
        self.batcher = Batcher(applier, outlook, metrics)
        self.readings = WorkQueue("long forecasts and replays", limits.WAITING_ANALYSES)
        self.models = Models(served)
        horizon = Horizon(settings.max_ahead, metrics) if settings.max_ahead else None
        self.observing = Observing(self.batcher, loader, outlook, horizon)
        self.samples = Samples(Selector(settings.rules), self.observing, loader, metrics)
        describer = Describer(loader, self.readings)
        self.streams = Streams(
            store, loader, cache, admission, self.batcher, self.models, corrector, describer
        )
        self.corrections = Corrections(store, corrector, self.batcher, describer, horizon)
        self.history = History(loader)
        scanner = Scanner(store, loader)
        self.fleet, self.incidents = Fleet(scanner), Incidents(scanner)
        self.forecasting = Forecasting(loader, self.readings)
        self.analyses = Analyses(loader, self.models, self.streams)
        self.transfers = Transfers(store, loader, admission)
        # Each reader has its own queue, so that no watcher holds up the page or the gauges.
        self.watching = Watching(Reader(store, loader), metrics)
        self.gauge_reader = Reader(store, loader)
        self.inspecting = Inspecting(loader)
        metrics.cached_streams.set_function(lambda: len(cache))
        metrics.cached_bytes.set_function(lambda: cache.bytes)
        metrics.waiting_ticks.set_function(lambda: self.batcher.waiting_ticks)
