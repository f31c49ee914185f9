apiVersion: apps/v1
kind: Deployment
metadata:
  name: fiber-searcher
spec:
  template:
    spec:
      containers:
        - name: searcher
          volumeMounts:
            - name: data
              mountPath: /data
              readOnly: true
      volumes:
        - name: data
          persistentVolumeClaim:
            claimName: fiber-data
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: fiber-rebuild
spec:
  jobTemplate:
    spec:
      template:
        spec:
          # A new volume belongs to root.
          securityContext:
            fsGroup: 65532
            fsGroupChangePolicy: OnRootMismatch
          initContainers:
            - name: build
              volumeMounts:
                - name: data
                  mountPath: /data
          containers:
            - name: prune
              volumeMounts:
                - name: data
                  mountPath: /data
          volumes:
            - name: data
              persistentVolumeClaim:
                claimName: fiber-data
