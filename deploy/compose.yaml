# A gateway under made-up traffic, with everything that watches it. docs/deployment.md has the steps.
name: crossgate

x-confined: &confined
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-crossgate: &crossgate
  <<: *confined
  build: { context: .., dockerfile: deploy/Dockerfile }
  volumes: ["./crossgate.toml:/etc/crossgate/crossgate.toml:ro"]

services:
  gateway:
    <<: *crossgate
    command: [run]
    environment:
      CROSSGATE_TOKEN: ${CROSSGATE_TOKEN:?set it in deploy/.env}
      MQTT_PASSWORD: ${MQTT_PASSWORD:?set it in deploy/.env}
      TRADER_PASSWORD: ${TRADER_PASSWORD:?set it in deploy/.env}
    volumes:
      - ./crossgate.toml:/etc/crossgate/crossgate.toml:ro
      - state:/var/lib/crossgate
    ports: ["127.0.0.1:9878:9878", "127.0.0.1:9539:9539"]
    depends_on: [simulator, mosquitto]
    stop_grace_period: 15s

  simulator:
    <<: *crossgate
    command: [simulate, --makers, "2"]
    healthcheck: { disable: true }

  traffic:
    <<: *crossgate
    command: [demo, --traffic, crossgate.toml]
    environment:
      TRADER_PASSWORD: ${TRADER_PASSWORD:?set it in deploy/.env}
    healthcheck: { disable: true }
    depends_on: [gateway]

  mosquitto:
    <<: *confined
    image: eclipse-mosquitto:2.0.18
    user: "1883:1883"
    entrypoint: [sh, -c]
    command:
      - >-
        rm -f /tmp/passwords &&
        mosquitto_passwd -c -b /tmp/passwords crossgate "$$MQTT_PASSWORD" &&
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?set it in deploy/.env}
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data
    ports: ["127.0.0.1:1883:1883"]

  prometheus:
    <<: *confined
    image: prom/prometheus:v2.53.0
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    <<: *confined
    image: grafana/grafana:11.6.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in deploy/.env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/crossgate/dashboards/compliance.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/dashboards:/etc/crossgate/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on: [prometheus]

volumes:
  state:
  mosquitto:
  prometheus:
  grafana:
