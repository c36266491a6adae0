FROM python:3.13-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY filters filters
COPY proto proto
COPY service service
COPY deploy/alerts.yml deploy/alerts.yml
COPY deploy/for-cpu deploy/for-cpu
RUN python -m venv /opt/statecast
RUN /opt/statecast/bin/pip install --no-cache-dir --constraint constraints.txt .
RUN install -m 755 deploy/for-cpu /opt/statecast/bin/for-cpu
ENV PATH=/opt/statecast/bin:$PATH STATECAST_CACHE_DIR=/opt/statecast/compiled
RUN for-cpu --warm statecast compile

FROM python:3.13-slim
RUN useradd --uid 10001 --no-create-home statecast && install -d -o statecast /data
COPY --from=build /opt/statecast /opt/statecast
ENV PATH=/opt/statecast/bin:$PATH STATECAST_CACHE_DIR=/opt/statecast/compiled
ENV STATECAST_LISTEN=0.0.0.0:50051 STATECAST_METRICS_LISTEN=0.0.0.0:9464 XDG_DATA_HOME=/data
USER 10001
EXPOSE 50051 9464
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["statecast", "health"]
ENTRYPOINT ["for-cpu", "statecast"]
CMD ["serve"]
