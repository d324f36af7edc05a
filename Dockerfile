# The binary is linked against the build image's C library, so both images need the same one: glibc.
ARG BUILD_IMAGE=oven/bun:1.5
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /source
COPY package.json bun.lock bunfig.toml ./
RUN bun install --frozen-lockfile --omit=optional
COPY . .
RUN bun scripts/build.ts

FROM ${RUNTIME_IMAGE}
RUN apt-get update \
 && apt-get install --yes --no-install-recommends bzip2 fuse3 xz-utils \
 && rm -rf /var/lib/apt/lists/* /var/cache/apt/* \
 && echo user_allow_other >> /etc/fuse.conf
COPY --from=build /source/dist/memfsd /usr/local/bin/memfsd

# Share /mnt, and not the mountpoint itself: a runtime cannot bind a dead mount, so a killed container could not restart.
ENV MEMFSD_MKDIR=true MEMFSD_ALLOW_OTHER=true
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["memfsd", "status", "/mnt/scratch"]
ENTRYPOINT ["memfsd"]
CMD ["mount", "/mnt/scratch"]
