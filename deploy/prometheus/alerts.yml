groups:
  - name: ctl
    rules:
      - alert: CtlControllerDown
        expr: up{job="ctl-controller"} == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "Controller {{ $labels.instance }} does not answer."

      - alert: CtlNoLeader
        expr: absent(ctl_controller_leader == 1)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "No controller leads, so no run or job can start."

      - alert: CtlStateFault
        expr: ctl_controller_state_fault == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Controller {{ $labels.instance }} refuses to lead on the stored state ({{ $labels.kind }}): see ctl doctor."

      - alert: CtlNodeDown
        expr: up{job="ctl-node"} == 0 and on () ctl_controller_leader == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Node {{ $labels.node }} is down."

      - alert: CtlNodeFault
        expr: ctl_controller_node_fault == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Node {{ $labels.node }} is out of service ({{ $labels.kind }}): see ctl doctor."

      - alert: CtlAgentReconnecting
        expr: increase(ctl_agent_bus_reconnects_total[15m]) > 5
        labels: { severity: warning }
        annotations:
          summary: "The agent of {{ $labels.node }} keeps losing the broker."

      - alert: CtlNodeLowMemory
        expr: ctl_node_memory_available_bytes / ctl_node_memory_total_bytes < 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Node {{ $labels.node }} has under 5% of its memory available."

      - alert: CtlFilesystemFull
        expr: ctl_node_filesystem_available_bytes / ctl_node_filesystem_size_bytes < 0.05
          unless ctl_node_filesystem_readonly == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.mountpoint }} on {{ $labels.node }} has under 5% free."

      - alert: CtlFilesystemHung
        expr: ctl_node_filesystem_error == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.mountpoint }} on {{ $labels.node }} hangs or cannot be measured."

      - alert: CtlQueueStalled
        expr:
          ctl_controller_queue_jobs{state="waiting"} > 0 and ignoring (state) ctl_controller_queue_jobs{state="running"} == 0
          and ignoring (state) increase(ctl_controller_job_wait_seconds_count[10m]) == 0
          unless ignoring (state) ctl_controller_queue_stalled == 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Queue {{ $labels.queue }} has waiting jobs and starts none."

      - alert: CtlJobsLost
        expr: increase(ctl_controller_jobs_total{outcome="lost"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Queue {{ $labels.queue }} has lost jobs."

      - alert: CtlManyDenials
        expr: increase(ctl_controller_refusals_total{kind="denied"}[10m]) > 50
        labels: { severity: warning }
        annotations:
          summary: "Many requests are denied: see ctl audit."

      - alert: CtlSlowDispatch
        expr: histogram_quantile(0.9, sum by (le) (rate(ctl_controller_dispatch_duration_seconds_bucket[10m]))) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "A tenth of all runs take over 1 s to dispatch."
