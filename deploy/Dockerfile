# From the top of the repository: docker build --file deploy/Dockerfile --tag crossgate .
# The full image has the C compiler that the order path is compiled with.
FROM python:3.11-bookworm AS build
WORKDIR /source
COPY . .
ENV CROSSGATE_COMPILE=1
RUN python -m venv /opt/crossgate \
    && /opt/crossgate/bin/pip install --no-cache-dir --constraint requirements-dev.txt ".[cluster]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin crossgate \
    && install --directory --owner 10001 --group 10001 --mode 700 /var/lib/crossgate
COPY --from=build /opt/crossgate /opt/crossgate
ENV PATH=/opt/crossgate/bin:$PATH
USER 10001:10001
WORKDIR /etc/crossgate
VOLUME /var/lib/crossgate
EXPOSE 9878 9539
# The config gives the port and its certificate. The second try is for a config kept under another name.
HEALTHCHECK --interval=10s --timeout=5s --start-period=20s \
    CMD ["sh", "-c", "crossgate ctl health || crossgate ctl health --url 127.0.0.1:9539"]
ENTRYPOINT ["crossgate"]
CMD ["run"]
