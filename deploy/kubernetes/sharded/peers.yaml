# How searchers find each other. A new pod may be ready only once it has found other new ones, so this lists pods that
# are not ready too.
apiVersion: v1
kind: Service
metadata:
  name: fiber-searcher-peers
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/component: searcher
  ports:
    - name: grpc
      appProtocol: grpc
      port: 50051
      targetPort: grpc
