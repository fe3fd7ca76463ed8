# Sums use `without`, so that each alert keeps whichever labels tell controllers apart.
groups:
  - name: odvr
    rules:
      - alert: OdvrControllerDown
        expr: up{job="odvr"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The controller cannot be scraped
          description: The mesh routes on, unwatched. Prometheus's list of targets gives the cause.

      # A site that stops writing to a shared store leaves no `up` to be 0.
      - alert: OdvrMeshSilent
        expr: present_over_time(up{job="odvr"}[1d]) unless up{job="odvr"}
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A controller's metrics have stopped arriving
          description: Check the site's Prometheus and its uplink. This ends by itself after a day.

      - alert: OdvrMostNodesOffline
        expr: odvr_nodes_online < odvr_nodes_enrolled / 2
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Most nodes are offline
          description: Check the controller's own link to the mesh first.

      # Quiet while most are out, since one cause should not send a message for each node.
      - alert: OdvrNodeOffline
        expr: odvr_node_online == 0 unless ignoring (node) odvr_nodes_online < odvr_nodes_enrolled / 2
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.node }} is offline"
          description: "`odvr alerts` names the likely cause."

      # The controller has already waited for --alert-delay. The rules above cover `offline`.
      - alert: OdvrAlertOpen
        expr: odvr_alerts_open{kind!="offline"} > 0
        labels: { severity: warning }
        annotations:
          summary: "The controller reports {{ $labels.kind }}"
          description: "`odvr alerts` names the nodes."

      - alert: OdvrChangeNotApplied
        expr: odvr_node_pending == 1 and odvr_node_online == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.node }} is online, but has not confirmed a change"
          description: Its agent's log says why.

      # The floor of three a minute passes over the odd packet for a node that is switched off.
      - alert: OdvrSearchesFailing
        expr: |
          rate(odvr_failed_searches_total[5m]) > 3 / 60
          and
          rate(odvr_failed_searches_total[5m])
            > (rate(odvr_discoveries_total[5m]) + rate(odvr_repairs_total[5m])) / 2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Most of {{ $labels.node }}'s searches find no route"
          description: It is cut off, or it keeps sending to addresses that nobody has.

      - alert: OdvrAuthenticationFailing
        expr: sum without (reason) (rate(odvr_dropped_frames_total{reason=~"bad_tag|unknown_key"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.node }} keeps hearing frames that fail authentication"
          description: A neighbour has another mesh key, or someone is forging frames.

      - alert: OdvrReportsLimited
        expr: rate(odvr_limited_reports_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The controller keeps holding back {{ $labels.node }}'s reports"
          description: Its agent may be restarting in a loop, or two may share one state folder.
