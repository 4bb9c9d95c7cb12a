# The whole system on one machine, with simulated sensors: docker compose up
# See docs/monitoring.md. Grafana is at http://127.0.0.1:3000.
name: rampwatch

x-rampwatch: &rampwatch
  build:
    context: .
    dockerfile: deploy/Dockerfile
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  volumes:
    - ./deploy/rampwatch.toml:/etc/rampwatch/rampwatch.toml:ro
    - token:/run/rampwatch
    - data:/var/lib/rampwatch

x-checked: &checked
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 90s

x-worker: &worker
  <<: *rampwatch
  command: [worker, --host, 0.0.0.0, --port, "8751"]
  volumes:
    - ./deploy/rampwatch.toml:/etc/rampwatch/rampwatch.toml:ro
    - token:/run/rampwatch:ro
  healthcheck:
    <<: *checked
    test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8751/readyz')"]
  depends_on:
    token: { condition: service_completed_successfully }
    kafka: { condition: service_healthy }

services:
  kafka:
    image: apache/kafka:4.3.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: INSIDE://:9092,CONTROLLER://localhost:9093,HOST://:9094
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:9092,HOST://127.0.0.1:9094
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT,HOST:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9094:9094"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      <<: *checked
      timeout: 30s
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:9092"]

  # Makes the API's token on the first start.
  token:
    <<: *rampwatch
    command: [token, /run/rampwatch/token]
    restart: "no"

  # Gives the simulated sites enough days for the first calibration.
  history:
    <<: *rampwatch
    command: [feed, --history, "12"]
    restart: "no"
    depends_on:
      token: { condition: service_completed_successfully }

  service:
    <<: *rampwatch
    command: [serve, --host, 0.0.0.0, --port, "8750"]
    ports: ["127.0.0.1:8750:8750"]
    healthcheck:
      <<: *checked
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8750/readyz')"]
    depends_on:
      history: { condition: service_completed_successfully }
      kafka: { condition: service_healthy }

  worker-1: *worker
  worker-2: *worker

  feeder:
    <<: *rampwatch
    command: [feed, --to, "http://service:8750"]
    depends_on:
      service: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.15.1
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=0.0.0.0:9090
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - token:/run/rampwatch:ro
      - prometheus:/prometheus
    healthcheck:
      <<: *checked
      test: [CMD, promtool, check, ready]
    depends_on:
      token: { condition: service_completed_successfully }

  alertmanager:
    image: prom/alertmanager:v0.34.1
    restart: unless-stopped
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.listen-address=0.0.0.0:9093
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./deploy/alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager
    healthcheck:
      <<: *checked
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9093/-/ready"]

  # Anyone on this machine may look, and nobody can log in, so there is no password to ship.
  grafana:
    image: grafana/grafana:13.2.4
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/fleet.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      <<: *checked
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]
    depends_on:
      prometheus: { condition: service_healthy }

volumes:
  token:
  data:
  kafka:
  prometheus:
  alertmanager:
  grafana:
