"""The calls of StreamService, apart from those that send ticks."""

from collections.abc import Callable

from google.protobuf.empty_pb2 import Empty

from statecast.service import limits
from statecast.service.edge import analyses, descriptions
from statecast.service.edge.observing import ObserveCalls
from statecast.service.edge.statuses import Context, unary
from statecast.service.edge.watching import Watchers
from statecast.service.errors import ServiceError
from statecast.service.metrics import Metrics
from statecast.service.state.served_models import ServedModel
from statecast.service.state.stored import Stored
from statecast.service.streams import Streams
from statecast.service.threads import Analyses, Result, compute
from statecast.v1 import stream_service_pb2 as pb

_DEFAULT_PAGE_STREAMS = 100
_MESSAGE_SECONDS = 50e-6  # roughly, to describe one stream


class StreamService(ObserveCalls):
    def __init__(self, streams: Streams, metrics: Metrics) -> None:
        super().__init__(streams, metrics)
        self._analyses = Analyses("fits and smooths", limits.WAITING_ANALYSES)
        self._readings = Analyses("long forecasts and replays", limits.WAITING_ANALYSES)
        self._building = Analyses("new models", limits.WAITING_MODELS)
        self._watchers = Watchers(streams.reader, metrics)

    def stop_reading(self) -> None:
        super().stop_reading()
        self._watchers.stop()

    async def Watch(self, request: pb.WatchRequest, context: Context) -> None:
        await self._watchers.serve(request, context)

    @unary
    async def CreateStream(self, request: pb.CreateStreamRequest) -> pb.Stream:
        stored = await self.streams.create(request.stream_id, await self._model(request))
        return await self._describe(stored, pb.GetStreamRequest())

    @unary
    async def GetStream(self, request: pb.GetStreamRequest) -> pb.Stream:
        return await self._describe(await self.streams.loader.get(request.stream_id), request)

    @unary
    async def ListStreams(self, request: pb.ListStreamsRequest) -> pb.ListStreamsResponse:
        count = min(request.page_size or _DEFAULT_PAGE_STREAMS, limits.PAGE_STREAMS)
        after = _page_start(request)
        listing = await self.streams.list(request.prefix, after, count)
        seconds = _MESSAGE_SECONDS * len(listing.streams)
        return await compute(seconds, lambda: descriptions.listing_message(listing))

    @unary
    async def UpdateStream(self, request: pb.UpdateStreamRequest) -> pb.Stream:
        model = await self._model(request)
        stored = await self.streams.update(request.stream_id, model, reset=request.reset)
        return await self._describe(stored, pb.GetStreamRequest())

    @unary
    async def DeleteStream(self, request: pb.DeleteStreamRequest) -> Empty:
        await self.streams.delete(request.stream_id)
        return Empty()

    @unary
    async def Forecast(self, request: pb.ForecastRequest) -> pb.ForecastResponse:
        stored = await self.streams.loader.get(request.stream_id)
        seconds = analyses.forecast_seconds(stored, request)
        return await self._readings.compute(seconds, lambda: analyses.forecast(stored, request))

    @unary
    async def Smooth(self, request: pb.SmoothRequest) -> pb.SmoothResponse:
        stored, history = await self.streams.loader.get_with_history(request.stream_id)
        analyses.check_smooth(stored)
        lag = request.lag if request.HasField("lag") else None
        return await self._analyses.run(lambda: analyses.smooth(stored, history, lag))

    @unary
    async def FitStream(self, request: pb.FitStreamRequest) -> pb.FitStreamResponse:
        stored, history = await self.streams.loader.get_with_history(request.stream_id)
        model = stored.model.model
        if request.HasField("model"):
            model = await self._prepare(lambda: descriptions.read_model(request.model))
        fit = await self._analyses.run(lambda: analyses.fit(stored, history, model, request.method))
        response = analyses.fit_response(stored, fit)
        if request.apply and fit.converged:
            fitted = await self._prepare(lambda: self.streams.models.serve(fit.model))
            await self.streams.update(stored.id, fitted, reset=False)
            response.applied = True
        return response

    @unary
    async def ExportStreams(self, request: pb.ExportStreamsRequest) -> pb.ExportStreamsResponse:
        records, last_id = await self.streams.transfers.export(request.prefix, _page_start(request))
        response = pb.ExportStreamsResponse(next_page_token=descriptions.page_token(last_id))
        for stream_id, parts in records.items():
            if isinstance(parts, ServiceError):
                error = pb.TickError(reason=parts.reason, message=str(parts))
                response.streams.add(stream_id=stream_id, error=error)
            else:
                response.streams.add(stream_id=stream_id, parts=parts)
        return response

    @unary
    async def ImportStreams(self, request: pb.ImportStreamsRequest) -> pb.ImportStreamsResponse:
        limits.check_limit(len(request.streams), limits.PAGE_STREAMS, "streams in an import")
        records = {stream.stream_id: stream.parts[:] for stream in request.streams}
        if len(records) < len(request.streams):
            raise ServiceError("INVALID_REQUEST", "the import has one stream twice")
        failures = await self.streams.transfers.take_in(records, replace=request.replace)
        response = pb.ImportStreamsResponse()
        for index, stream_id in enumerate(records):
            if error := failures.get(stream_id):
                response.errors.add(index=index, reason=error.reason, message=str(error))
        return response

    @unary
    async def ListModelKinds(self, _: pb.ListModelKindsRequest) -> pb.ListModelKindsResponse:
        return await self._building.run(descriptions.kinds_message)

    async def _model(
        self, request: pb.CreateStreamRequest | pb.UpdateStreamRequest
    ) -> ServedModel | None:
        if not request.HasField("model"):
            return None
        serve = self.streams.models.serve
        return await self._prepare(lambda: serve(descriptions.read_model(request.model)))

    async def _describe(self, stored: Stored, request: pb.GetStreamRequest) -> pb.Stream:
        return await self._readings.compute(
            stored.replay_seconds, lambda: descriptions.stream_with_estimate(stored, request)
        )

    async def _prepare(self, work: Callable[[], Result]) -> Result:
        """Validate or build a client's model, off the loop: either can take long."""
        try:
            return await self._building.run(work)
        except ServiceError:
            raise
        except ValueError as error:
            raise ServiceError("INVALID_MODEL", str(error)) from None


def _page_start(request: pb.ListStreamsRequest | pb.ExportStreamsRequest) -> str:
    limits.check_limit(len(request.prefix.encode()), limits.STREAM_ID_BYTES, "bytes in a prefix")
    limits.check_limit(len(request.page_token), 2 * limits.STREAM_ID_BYTES, "bytes in a token")
    return descriptions.read_page_token(request.page_token)
