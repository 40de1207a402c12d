# Three NATS servers, a pair of gateways for Chicago (a and b), one for London (c), and the simulator.
# docs/cluster.md has the steps.
name: crossgate-cluster

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-nats: &nats
  <<: *confined
  image: nats:2.12-alpine
  environment:
    NATS_PASSWORD: ${NATS_PASSWORD:?set it in deploy/.env}

x-crossgate: &crossgate
  <<: *confined
  build: { context: .., dockerfile: deploy/Dockerfile }

x-gateway: &gateway
  <<: *crossgate
  command: [run]
  environment:
    CROSSGATE_TOKEN: ${CROSSGATE_TOKEN:?set it in deploy/.env}
    NATS_PASSWORD: ${NATS_PASSWORD:?set it in deploy/.env}
    TRADER_PASSWORD: ${TRADER_PASSWORD:?set it in deploy/.env}
  depends_on: [nats1, nats2, nats3, simulator]
  stop_grace_period: 15s

services:
  nats1:
    <<: *nats
    command: [--config, /etc/nats/nats.conf, --name, nats1]
    volumes: ["./cluster/nats.conf:/etc/nats/nats.conf:ro", "nats1:/data"]
  nats2:
    <<: *nats
    command: [--config, /etc/nats/nats.conf, --name, nats2]
    volumes: ["./cluster/nats.conf:/etc/nats/nats.conf:ro", "nats2:/data"]
  nats3:
    <<: *nats
    command: [--config, /etc/nats/nats.conf, --name, nats3]
    volumes: ["./cluster/nats.conf:/etc/nats/nats.conf:ro", "nats3:/data"]

  a:
    <<: *gateway
    volumes: ["./cluster/a.toml:/etc/crossgate/crossgate.toml:ro", "a:/var/lib/crossgate"]
    ports: ["127.0.0.1:9871:9878", "127.0.0.1:9531:9539"]
  b:
    <<: *gateway
    volumes: ["./cluster/b.toml:/etc/crossgate/crossgate.toml:ro", "b:/var/lib/crossgate"]
    ports: ["127.0.0.1:9872:9878", "127.0.0.1:9532:9539"]
  c:
    <<: *gateway
    volumes: ["./cluster/c.toml:/etc/crossgate/crossgate.toml:ro", "c:/var/lib/crossgate"]
    ports: ["127.0.0.1:9873:9878", "127.0.0.1:9533:9539"]

  simulator:
    <<: *crossgate
    command: [simulate, --makers, "2"]
    volumes: ["./cluster/simulator.toml:/etc/crossgate/crossgate.toml:ro"]
    healthcheck: { disable: true }

volumes:
  nats1:
  nats2:
  nats3:
  a:
  b:
  c:
