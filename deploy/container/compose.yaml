# The controller, with Prometheus and Grafana. See docs/containers.md.
name: odvr

x-confined: &confined
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-odvr: &odvr
  <<: *confined
  build:
    context: ../..
    dockerfile: deploy/container/Containerfile
  read_only: true

services:
  controller:
    <<: *odvr
    restart: unless-stopped
    environment:
      ODVR_ADVERTISE: ${ODVR_ADVERTISE:?set it in .env to the HOST:7700 that agents will dial}
    ports:
      - "7700:7700"
      - "127.0.0.1:7701:7701"
    volumes:
      - controller:/var/lib/odvr-controller
    healthcheck:
      test: [CMD, odvr, alerts]
      interval: 10s

  # Hands Prometheus what it needs, so that it never sees the folder with the CA's key.
  scrape-key:
    <<: *odvr
    entrypoint: [sh, /scrape-key]
    depends_on:
      controller: { condition: service_healthy }
    volumes:
      - ./scrape-key:/scrape-key:ro
      - controller:/var/lib/odvr-controller:ro
      - scrape:/var/lib/odvr-scrape

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    # odvr's group, which may read the key.
    group_add: ["10001"]
    depends_on:
      scrape-key: { condition: service_completed_successfully }
    ports:
      - "127.0.0.1:9090:9090"
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - scrape:/var/lib/odvr-scrape:ro
      - prometheus:/prometheus

  grafana:
    <<: *confined
    image: grafana/grafana:12.3.1
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env to a password of your own}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/odvr.json
      PROMETHEUS_URL: http://prometheus:9090
    ports:
      - "127.0.0.1:3000:3000"
    volumes:
      - ../grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ../grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  controller:
  scrape:
  prometheus:
  grafana:
