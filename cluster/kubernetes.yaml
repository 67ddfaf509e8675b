# A cluster for the Dask operator, over TLS, with its store in a bucket. It needs two secrets:
#   xvagraph-tls   ca.pem, and the .pem and .key of the scheduler and the worker, from certificates.sh
#   xvagraph-s3    AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_REGION, and AWS_ENDPOINT_URL unless it is AWS
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: xvagraph
spec:
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: xvagraph:local
          args: [dask, scheduler, --protocol, tls, --tls-ca-file, /tls/ca.pem, --tls-cert, /tls/scheduler.pem,
                 --tls-key, /tls/scheduler.key, --dashboard-address, "127.0.0.1:8787"]
          ports: [{name: tcp-comm, containerPort: 8786}]
          volumeMounts: [{name: tls, mountPath: /tls, readOnly: true}]
      volumes: [{name: tls, secret: {secretName: xvagraph-tls}}]
    service:
      type: ClusterIP
      selector: {dask.org/cluster-name: xvagraph, dask.org/component: scheduler}
      ports: [{name: tcp-comm, port: 8786, targetPort: tcp-comm}]
  worker:
    replicas: 8
    spec:
      containers:
        - name: worker
          image: xvagraph:local
          args: [dask, worker, "tls://xvagraph-scheduler:8786", --name, $(DASK_WORKER_NAME), --nthreads, "1",
                 --tls-ca-file, /tls/ca.pem, --tls-cert, /tls/worker.pem, --tls-key, /tls/worker.key,
                 --no-dashboard, --dashboard-address, "127.0.0.1:0"]
          envFrom: [{secretRef: {name: xvagraph-s3}}]
          resources: {limits: {cpu: "1", memory: 2Gi}}
          volumeMounts: [{name: tls, mountPath: /tls, readOnly: true}]
      volumes: [{name: tls, secret: {secretName: xvagraph-tls}}]
