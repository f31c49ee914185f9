apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: fiber-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      # The input, the three versions that are kept, and the one being built.
      storage: 20Gi
