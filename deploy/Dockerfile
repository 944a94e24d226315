# From the top of the repository: docker build --file deploy/Dockerfile --tag keyway .

FROM debian:12-slim AS build
WORKDIR /source
# The compiler gets a layer of its own, which a change to the sources leaves alone.
COPY deploy/install-packages deploy/packages.txt deploy/
COPY deploy/package/packages.txt deploy/package/
RUN deploy/install-packages deploy/packages.txt deploy/package/packages.txt
COPY . .
RUN deploy/package/build

FROM debian:12-slim
COPY --from=build /source/build/keyway_*.deb /tmp/
# The package names the libraries, and adopts this user. Its id is fixed so that Kubernetes can
# tell that it is not root. A chart that is written for memcached may name its command and its user.
RUN groupadd --gid 11211 keyway \
    && useradd --uid 11211 --gid 11211 --home-dir /nonexistent --shell /usr/sbin/nologin keyway \
    && useradd --non-unique --uid 11211 --gid 11211 --home-dir /nonexistent \
        --shell /usr/sbin/nologin memcache \
    && ln --symbolic /usr/bin/keyway /usr/local/bin/memcached \
    && apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates /tmp/keyway_*.deb \
    && rm -rf /tmp/keyway_*.deb /var/lib/apt/lists/*
USER 11211:11211
# As memcached does, a cache listens on every address unless it is given -l.
ENV KEYWAY_DEFAULT_LISTEN="*"
EXPOSE 11211 11280
ENTRYPOINT ["/usr/bin/keyway"]
