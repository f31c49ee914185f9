apiVersion: batch/v1
kind: CronJob
metadata:
  name: fiber-rebuild
spec:
  schedule: "0 3 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      # A build that hangs would otherwise forbid every later one.
      activeDeadlineSeconds: 21600
      template:
        metadata:
          labels:
            app.kubernetes.io/component: indexer
            azure.workload.identity/use: "true"
        spec:
          serviceAccountName: fiber-indexer
          restartPolicy: Never
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            seccompProfile:
              type: RuntimeDefault
          # An init container, so that old versions are pruned only after a new one is published.
          initContainers:
            - name: build
              image: fiber
              command: [fiber-indexer]
              # --replay-since must reach back to the start of the export, so that the build undoes no update.
              args: [build, $(INPUT), --out=$(LOCATION), --check, --replay-since=6h, --log-format=json]
              envFrom:
                - configMapRef:
                    name: fiber
              resources:
                requests:
                  cpu: "4"
                  memory: 8Gi
                  ephemeral-storage: 10Gi
                limits:
                  cpu: "4"
                  memory: 8Gi
              securityContext:
                readOnlyRootFilesystem: true
                allowPrivilegeEscalation: false
                capabilities:
                  drop: [ALL]
              volumeMounts:
                - name: scratch
                  mountPath: /tmp
          containers:
            - name: prune
              image: fiber
              command: [fiber-indexer]
              # --keep-for must cover --replay-since and the deadline, here and wherever else `prune` runs.
              args: [prune, $(LOCATION), --keep=3, --keep-builds=2, --keep-for=12h, --log-format=json]
              envFrom:
                - configMapRef:
                    name: fiber
              resources:
                requests:
                  cpu: 100m
                  memory: 128Mi
                limits:
                  memory: 128Mi
              securityContext:
                readOnlyRootFilesystem: true
                allowPrivilegeEscalation: false
                capabilities:
                  drop: [ALL]
          volumes:
            # Holds the copy of a remote input, then the archive on its way to a bucket.
            - name: scratch
              emptyDir: {}
