# One image for the scheduler, the workers and the client, so that they have the same code.
# From the root of the checkout: docker build -f cluster/Dockerfile -t xvagraph:local .
FROM python:3.11-slim
COPY pyproject.toml constraints.txt README.md /source/
COPY xvagraph /source/xvagraph
COPY nodes /source/nodes
COPY pipelines /source/pipelines
RUN pip install --no-cache-dir -c /source/constraints.txt "/source[s3]" && useradd --create-home --uid 1000 risk
USER 1000
WORKDIR /home/risk
CMD ["xvagraph", "--help"]
