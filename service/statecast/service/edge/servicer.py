"""The calls of StreamService. Each translates its request for an operation, and the result back."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import aclosing

from google.protobuf.empty_pb2 import Empty

from statecast.service import costs, limits
from statecast.service.access import Grant, Tokens
from statecast.service.edge import analyses, descriptions, fleet, past
from statecast.service.edge.columns import batch_response
from statecast.service.edge.estimates import observe_response
from statecast.service.edge.feed import Feed
from statecast.service.edge.intake import Intake
from statecast.service.edge.pieces import Assembler
from statecast.service.edge.requests import batch_of, bound_of, model_keys, nanos_of, single_tick
from statecast.service.edge.statuses import Context, streaming, unary
from statecast.service.edge.watching import WatchCall, places_of
from statecast.service.errors import ServiceError
from statecast.service.metrics import Metrics
from statecast.service.operations.assembly import Operations
from statecast.service.operations.transfers import check_may_import
from statecast.service.operations.updating import Update
from statecast.service.work import compute
from statecast.v1 import stream_service_pb2 as pb

# A client may drop the answers that it has not read when their call fails, so it gets this long.
_READING_SECONDS = 0.25


class StreamService:
    def __init__(self, operations: Operations, tokens: Tokens, metrics: Metrics) -> None:
        self.tokens = tokens
        self.metrics = metrics
        self.intake = Intake()
        self._assembler = Assembler()
        self._do = operations
        self._readers: set[asyncio.Task[None]] = set()
        self._draining = False
        for name in pb.DESCRIPTOR.services_by_name["StreamService"].methods_by_name:
            metrics.rpc_seconds(name)  # so that a scrape has it before its first call

    def stop_reading(self) -> None:
        """Have each streaming call answer the ticks that it has taken, and then end."""
        self._draining = True
        self._do.watching.stop()
        for reader in self._readers:
            reader.cancel()

    @unary
    async def Observe(
        self, grant: Grant, request: pb.ObserveRequest
    ) -> pb.ObserveResponse | ServiceError:
        try:
            share = await self._do.observing.observe(
                grant, single_tick(request), request.quantile_levels, request.include_state
            )
        except ServiceError as error:
            if error.reason == "PERMISSION_DENIED":
                raise
            self.metrics.count_failed(error.reason, 1)
            return error
        return observe_response(request, share)

    @streaming
    async def ObserveStream(
        self, grant: Grant, requests: AsyncIterator[pb.ObserveRequest], context: Context
    ) -> None:
        grant.check_write([])
        feed = Feed(self._do.observing, grant, self.metrics)
        reader = asyncio.create_task(feed.read(requests))
        reader.add_done_callback(lambda _: feed.end())
        self._readers.add(reader)
        if self._draining:
            reader.cancel()
        try:
            async with aclosing(feed.responses()) as responses:
                async for response in responses:
                    await context.write(response)
        finally:
            feed.abandon()
            reader.cancel()
            self._readers.discard(reader)
        if reader.cancelled() or self._draining:
            await asyncio.sleep(_READING_SECONDS)
            message = "the server is stopping, and has applied no tick that it has not answered"
            raise ServiceError("SHUTTING_DOWN", message)
        reader.result()

    @unary
    async def ObserveBatch(
        self, grant: Grant, request: pb.ObserveBatchRequest
    ) -> pb.ObserveBatchResponse:
        levels = request.quantile_levels
        share, value_counts = await self._do.observing.observe_batch(
            grant,
            batch_of(request),
            levels,
            states=request.include_state,
        )
        if not share.parts:
            return pb.ObserveBatchResponse()
        numbers = sum([result.numbers(end - start) for result, start, end in share.parts])
        seconds = costs.columns(numbers, parts=len(share.parts))
        return await compute(seconds, lambda: batch_response(request, value_counts, share))

    @streaming
    async def Watch(self, grant: Grant, request: pb.WatchRequest, context: Context) -> None:
        await self._do.watching.watch(
            grant,
            WatchCall(request, context, self.metrics),
            request.stream_id,
            request.prefix,
            request.quantile_levels,
            states=request.include_state,
            past_ticks=request.past_ticks,
            after=places_of(request),
        )

    @unary
    async def CreateStream(self, grant: Grant, request: pb.CreateStreamRequest) -> pb.Stream:
        keys = await model_keys(request)
        created = await self._do.streams.create(grant, request.stream_id, keys, request.keep)
        return descriptions.described_message(created, pb.GetStreamRequest())

    @unary
    async def GetStream(self, grant: Grant, request: pb.GetStreamRequest) -> pb.Stream:
        described = await self._do.streams.get(
            grant,
            request.stream_id,
            request.quantile_levels,
            states=request.include_state,
            confirm=request.confirm,
        )
        return descriptions.described_message(described, request)

    @unary
    async def ListStreams(
        self, grant: Grant, request: pb.ListStreamsRequest
    ) -> pb.ListStreamsResponse:
        listing = await self._do.streams.list(
            grant, request.prefix, request.page_size, request.page_token
        )
        seconds = costs.messages(len(listing.streams))
        return await compute(seconds, lambda: descriptions.listing_message(listing))

    @unary
    async def UpdateStream(self, grant: Grant, request: pb.UpdateStreamRequest) -> pb.Stream:
        sequence = request.sequence if request.HasField("sequence") else None
        wanted = Update(request.reset, request.keep or None, sequence, request.keep_state)
        updated, _ = await self._do.streams.update(
            grant, request.stream_id, await model_keys(request), wanted, dry_run=request.dry_run
        )
        return descriptions.described_message(updated, pb.GetStreamRequest())

    @unary
    async def DeleteStream(self, grant: Grant, request: pb.DeleteStreamRequest) -> Empty:
        await self._do.streams.delete(grant, request.stream_id)
        return Empty()

    @unary
    async def History(self, grant: Grant, request: pb.HistoryRequest) -> pb.HistoryResponse:
        kept = await self._do.history.read(
            grant,
            request.stream_id,
            bound_of(request, "since"),
            bound_of(request, "until"),
            page_size=request.page_size,
            page_token=request.page_token,
            last=request.last,
        )
        return await compute(costs.columns(kept.rows.nbytes), lambda: past.history_response(kept))

    @unary
    async def Amend(self, grant: Grant, request: pb.AmendRequest) -> pb.AmendResponse:
        grant.check_write([])
        count = len(request.put) + len(request.drop) + len(request.ignore) + len(request.heed)
        limits.check_limit(count, limits.AMENDED_TICKS, "ticks and spans in an amendment")
        amendment, receipt = await compute(
            costs.amending(count) + costs.columns(request.ByteSize() // 8),
            lambda: (past.amendment_of(request), past.receipt_of(request)),
        )
        if request.HasField("prefix"):
            done = await self._do.corrections.amend_all(grant, request.prefix, amendment, receipt)
        else:
            done = await self._do.corrections.amend(grant, request.stream_id, amendment, receipt)
        return past.amend_response(done)

    @unary
    async def Rewind(self, grant: Grant, request: pb.RewindRequest) -> pb.AmendResponse:
        done = await self._do.corrections.rewind(
            grant,
            request.stream_id,
            nanos_of(request.time) if request.HasField("time") else None,
            request.tick_count if request.HasField("tick_count") else None,
            past.receipt_of(request),
        )
        return past.amend_response(done)

    @unary
    async def ListIncidents(
        self, grant: Grant, request: pb.ListIncidentsRequest
    ) -> pb.ListIncidentsResponse:
        found = await self._do.incidents.list(
            grant,
            request.prefix,
            fleet.wanted_of(request),
            limit=request.limit,
            page_token=request.page_token,
            descending=request.descending,
        )
        seconds = costs.messages(len(found.columns["stream_id"]))
        return await compute(seconds, lambda: fleet.incidents_response(found))

    @unary
    async def Query(self, grant: Grant, request: pb.QueryRequest) -> pb.QueryResponse:
        question = fleet.question_of(request)
        found = await self._do.fleet.query(grant, question)
        count = len(found.columns["stream_id"])
        seconds = costs.columns(count * len(found.columns), count)
        return await compute(seconds, lambda: fleet.query_response(question, found))

    @unary
    async def Adopt(self, grant: Grant, request: pb.AdoptRequest) -> pb.Stream:
        adopted = await self._do.corrections.adopt(grant, request.stream_id)
        return descriptions.described_message(adopted, pb.GetStreamRequest())

    @unary
    async def Forecast(self, grant: Grant, request: pb.ForecastRequest) -> pb.ForecastResponse:
        steps, levels, states = request.steps or 1, request.quantile_levels, request.include_state
        found = await self._do.forecasting.forecast(
            grant,
            request.stream_id,
            steps,
            request.inputs,
            levels,
            request.risk_levels,
            states=states,
            every=request.every or 1,
        )
        each = costs.figures(found.stored.model.stepper, len(levels), states=states)
        return await self._do.readings.compute(
            costs.messages(steps, each), lambda: analyses.forecast_response(found, levels)
        )

    @unary
    async def Crossing(self, grant: Grant, request: pb.CrossingRequest) -> pb.CrossingResponse:
        found = await self._do.forecasting.crossing(
            grant,
            request.stream_id,
            request.above if request.HasField("above") else None,
            request.below if request.HasField("below") else None,
            request.within if request.HasField("within") else request.within_steps,
            request.value or None,
        )
        return analyses.crossing_response(found)

    @unary
    async def Covariance(
        self, grant: Grant, request: pb.CovarianceRequest
    ) -> pb.CovarianceResponse:
        found = await self._do.forecasting.covariance(grant, request.stream_id)
        return await self._do.readings.compute(
            costs.columns(4 * found.answer.size), lambda: analyses.covariance_response(found)
        )

    @unary
    async def Portfolio(self, grant: Grant, request: pb.PortfolioRequest) -> pb.PortfolioResponse:
        found = await self._do.forecasting.portfolio(
            grant,
            request.stream_id,
            request.weights,
            request.names,
            request.levels,
            request.steps or 1,
            from_last=request.from_last,
        )
        return analyses.portfolio_response(found)

    @unary
    async def Smooth(self, grant: Grant, request: pb.SmoothRequest) -> pb.SmoothResponse:
        lag = request.lag if request.HasField("lag") else None
        found = await self._do.analyses.smooth(grant, request.stream_id, lag)
        each = costs.figures(found.stored.model.stepper, 1, states=True)
        return await self._do.readings.compute(
            costs.messages(len(found.ticks.times), each), lambda: analyses.smooth_response(found)
        )

    @unary
    async def FitStream(self, grant: Grant, request: pb.FitStreamRequest) -> pb.FitStreamResponse:
        fitted = await self._do.analyses.fit(
            grant,
            request.stream_id,
            await model_keys(request),
            request.method,
            request.last,
            apply=request.apply,
            apply_if_better=request.apply_if_better,
        )
        return analyses.fit_response(fitted)

    @unary
    async def ExportStreams(
        self, grant: Grant, request: pb.ExportStreamsRequest
    ) -> pb.ExportStreamsResponse:
        records, token = await self._do.transfers.export(grant, request.prefix, request.page_token)
        response = pb.ExportStreamsResponse(next_page_token=token)
        for stream_id, parts in records.items():
            if isinstance(parts, ServiceError):
                error = pb.TickError(reason=parts.reason, message=str(parts))
                response.streams.add(stream_id=stream_id, error=error)
            else:
                response.streams.add(stream_id=stream_id, parts=parts)
        return response

    @unary
    async def ImportStreams(
        self, grant: Grant, request: pb.ImportStreamsRequest
    ) -> pb.ImportStreamsResponse:
        failures = await self._do.transfers.take_in(grant, request.streams, replace=request.replace)
        response = pb.ImportStreamsResponse()
        for index, stream in enumerate(request.streams):
            if error := failures.get(stream.stream_id):
                response.errors.add(index=index, reason=error.reason, message=str(error))
        return response

    @streaming
    async def ImportLargeStream(
        self, grant: Grant, pieces: AsyncIterator[pb.ImportLargeStreamRequest], _: Context
    ) -> pb.ImportStreamsResponse:
        check_may_import(grant)
        with self.metrics.rpc_seconds("ImportLargeStream").time():
            async with self._assembler.assembled(aiter(pieces)) as stream:
                failures = await self._do.transfers.take_in(grant, [stream], replace=stream.replace)
        errors = [pb.TickError(reason=each.reason, message=str(each)) for each in failures.values()]
        return pb.ImportStreamsResponse(errors=errors)

    @unary
    async def ListModelKinds(
        self, _: Grant, __: pb.ListModelKindsRequest
    ) -> pb.ListModelKindsResponse:
        return descriptions.kinds_message(await self._do.models.examples())
