# A pool on /mnt/disk1 to /mnt/disk3, which the host and other containers see as /mnt/shared/pool.
# docs/containers.md has the steps before the first start.
services:
  terrace:
    image: terrace
    build: {context: ../.., dockerfile: packaging/container/Containerfile}
    command: ["-o", "member-wait=30s", "/mnt/disk1:/mnt/disk2:/mnt/disk3", "/mnt/shared/pool"]
    devices: [/dev/fuse]
    cap_add: [SYS_ADMIN]
    security_opt: ["apparmor:unconfined"]
    network_mode: none
    volumes:
      - /mnt/disk1:/mnt/disk1
      - /mnt/disk2:/mnt/disk2
      - /mnt/disk3:/mnt/disk3
      - /mnt/shared:/mnt/shared:rshared
      - /run/terrace:/run/terrace
      - /var/lib/terrace:/var/lib/terrace
    healthcheck:
      test: ["CMD", "mountpoint", "-q", "/mnt/shared/pool"]
      interval: 10s
    stop_grace_period: 5m
    restart: unless-stopped

  # With rslave it sees the pool again after that has been restarted.
  app:
    image: debian:13-slim
    command: ["sh", "-c", "while sleep 60; do df -h /data/pool; done"]
    init: true
    volumes:
      - /mnt/shared:/data:rslave
    depends_on:
      terrace: {condition: service_healthy}
