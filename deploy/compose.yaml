# A scratch mount at /mnt/scratch. It travels through a directory of the host, since a named volume passes on no mounts.
services:
  memfsd:
    image: memfsd:0.3.0
    build: ..
    restart: unless-stopped
    # The mount's size follows the limit: 1g gives 512 MiB.
    mem_limit: 1g
    memswap_limit: 1g
    devices: [/dev/fuse]
    cap_drop: [ALL]
    cap_add: [SYS_ADMIN]
    security_opt: [apparmor=unconfined, no-new-privileges]
    read_only: true
    environment:
      MEMFSD_LISTEN: 0.0.0.0:9180
    ports: ["127.0.0.1:9180:9180"]
    volumes: ["/var/lib/memfsd:/mnt:rshared"]

  application:
    image: debian:bookworm-slim
    command: [sh, -c, "trap exit TERM; df -h /mnt/scratch; sleep infinity & wait"]
    depends_on:
      memfsd:
        condition: service_healthy
    user: "1000:1000"
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
    environment:
      TMPDIR: /mnt/scratch
    volumes: ["/var/lib/memfsd:/mnt:rslave"]
