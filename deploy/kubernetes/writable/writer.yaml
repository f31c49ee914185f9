apiVersion: apps/v1
kind: Deployment
metadata:
  name: fiber-writer
  labels:
    app.kubernetes.io/name: fiber
    app.kubernetes.io/component: writer
spec:
  # More are safe, and race for the one pointer. So they add availability and no speed.
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: fiber
      app.kubernetes.io/component: writer
  strategy:
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 1
  template:
    metadata:
      labels:
        app.kubernetes.io/name: fiber
        app.kubernetes.io/component: writer
        azure.workload.identity/use: "true"
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9090"
        prometheus.io/path: /metrics
    spec:
      serviceAccountName: fiber-indexer
      enableServiceLinks: false
      # More than the pause before SIGTERM, the drain, and the ten seconds in which a merge is undone.
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: writer
          image: fiber
          command: [fiber-indexer]
          args:
            - serve
            - --index=$(LOCATION)
            - --listen=0.0.0.0:50052
            - --admin-listen=0.0.0.0:9090
            - --drain-timeout=20s
            # It must cover the nightly build's --replay-since and its deadline.
            - --keep-history=48h
            - --busy-poll=0s
            - --log-format=json
          envFrom:
            - configMapRef:
                name: fiber
            - secretRef:
                name: fiber-indexer-keys
                optional: true
          env:
            - name: FIBER_TOKEN_FILE
              value: /tokens/tokens
          volumeMounts:
            - name: tokens
              mountPath: /tokens
            - name: scratch
              mountPath: /tmp
          ports:
            - name: grpc
              containerPort: 50052
            - name: admin
              containerPort: 9090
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
            preStop:
              sleep:
                seconds: 5
          # A compaction takes what a build of the shard does. At 384 dimensions this suits a million points.
          resources:
            requests:
              cpu: "2"
              memory: 8Gi
              ephemeral-storage: 8Gi
            limits:
              cpu: "2"
              memory: 8Gi
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
      volumes:
        # The pod does not start without it, so that no write is open to the whole cluster.
        - name: tokens
          secret:
            secretName: fiber-writer-tokens
        # An archive is written here, and then uploaded.
        - name: scratch
          emptyDir:
            sizeLimit: 8Gi
---
apiVersion: v1
kind: Service
metadata:
  name: fiber-writer
  labels:
    app.kubernetes.io/name: fiber
spec:
  selector:
    app.kubernetes.io/name: fiber
    app.kubernetes.io/component: writer
  ports:
    - name: grpc
      appProtocol: grpc
      port: 50052
      targetPort: grpc
