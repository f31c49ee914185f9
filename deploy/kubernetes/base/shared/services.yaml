# One address. It balances connections, so each client stays with one pod.
apiVersion: v1
kind: Service
metadata:
  name: fiber-searcher
spec:
  selector:
    app.kubernetes.io/component: searcher
  ports:
    - name: grpc
      appProtocol: grpc
      port: 50051
      targetPort: grpc
---
# An address for each ready pod, for clients that balance their own requests.
apiVersion: v1
kind: Service
metadata:
  name: fiber-searcher-headless
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/component: searcher
  ports:
    - name: grpc
      appProtocol: grpc
      port: 50051
      targetPort: grpc
