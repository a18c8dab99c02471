# A trial on one machine: Kafka, two workers, and a feed of synthetic traffic.
name: tollwise

x-tollwise: &tollwise
  build: .
  init: true
  environment:
    TOLLWISE_KAFKA__BROKER: kafka:19092
    TOLLWISE_WORKER__STORE: rocksdb
    # The ports are on loopback alone. Set TOLLWISE_TOKEN before you open them further.
    TOLLWISE_HTTP__TOKEN: ${TOLLWISE_TOKEN:-local-trial}

x-worker: &worker
  <<: *tollwise
  command: [worker, --http, "0.0.0.0:8080", --state-dir, /state]
  restart: unless-stopped
  stop_grace_period: 15s
  depends_on:
    kafka: {condition: service_healthy}
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as web; web.urlopen('http://127.0.0.1:8080/readyz')"]
    interval: 5s
    timeout: 5s
    retries: 6
    start_period: 60s

services:
  kafka:
    image: apache/kafka:4.1.1
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 10s
      timeout: 20s
      retries: 6
      start_period: 30s

  worker-1:
    <<: *worker
    hostname: worker-1
    ports: ["127.0.0.1:8081:8080"]
    volumes: ["state-1:/state"]

  worker-2:
    <<: *worker
    hostname: worker-2
    ports: ["127.0.0.1:8082:8080"]
    volumes: ["state-2:/state"]

  feed:
    <<: *tollwise
    entrypoint: [sh, -c]
    command:
      - tollwise simulate --out traffic.jsonl --events 200000 && tollwise publish traffic.jsonl
    depends_on:
      worker-1: {condition: service_healthy}
      worker-2: {condition: service_healthy}

volumes:
  kafka:
  state-1:
  state-2:
