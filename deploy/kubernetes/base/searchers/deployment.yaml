apiVersion: apps/v1
kind: Deployment
metadata:
  name: fiber-searcher
spec:
  # The autoscaler owns the number of replicas.
  selector:
    matchLabels:
      app.kubernetes.io/component: searcher
  # Longer than DNS keeps an answer, so that clients and peers know of a new pod before an old one goes.
  minReadySeconds: 35
  strategy:
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  template:
    metadata:
      labels:
        app.kubernetes.io/component: searcher
        # Azure gives a workload identity only to a pod with this label. Other clouds ignore it.
        azure.workload.identity/use: "true"
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9090"
        prometheus.io/path: /metrics
    spec:
      serviceAccountName: fiber-searcher
      # A Service's variables would start with FIBER_, as the programs' own do.
      enableServiceLinks: false
      # More than the pause before SIGTERM and the drain together.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/component: searcher
      containers:
        - name: searcher
          image: fiber
          command: [fiber-searcher]
          args:
            - serve
            - --index=$(LOCATION)
            - --listen=0.0.0.0:50051
            - --admin-listen=0.0.0.0:9090
            - --reload-every=10s
            - --drain-timeout=20s
            # Clients then reconnect, and so reach the pods that the autoscaler has added.
            - --max-connection-age=5m
            # Polling would look like load to the autoscaler.
            - --busy-poll=0s
            - --log-format=json
          envFrom:
            - configMapRef:
                name: fiber
          env:
            - name: FIBER_CACHE_DIR
              value: /cache
            # Under the volume's limit, past which the pod would be evicted.
            - name: FIBER_MAX_CACHE_BYTES
              value: 11GiB
          volumeMounts:
            - name: cache
              mountPath: /cache
          ports:
            - name: grpc
              containerPort: 50051
            - name: admin
              containerPort: 9090
          # HTTP and not gRPC probes, which would fail once TLS is on. A searcher is live while it loads, so it needs
          # no startup probe.
          livenessProbe:
            httpGet:
              path: /livez
              port: admin
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet:
              path: /readyz
              port: admin
            periodSeconds: 2
            timeoutSeconds: 2
          lifecycle:
            # Nodes still send new connections for a moment after a pod is told to stop.
            preStop:
              sleep:
                seconds: 5
          # A reload holds two versions. At 384 dimensions this serves a million points from memory, and two million from
          # disk. More storage than this would not fit a default EKS node. The CPU limit sets the threads.
          resources:
            requests:
              cpu: "2"
              memory: 4Gi
              ephemeral-storage: 12Gi
            limits:
              cpu: "2"
              memory: 4Gi
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
      volumes:
        # It should lie on the node's own SSD. It outlives a restart of the container.
        - name: cache
          emptyDir:
            sizeLimit: 12Gi
