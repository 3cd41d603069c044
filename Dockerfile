FROM python:3.13-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/callwarden \
 && /opt/callwarden/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.13-slim
RUN useradd --uid 10001 --no-create-home callwarden \
 && install --directory --owner callwarden --mode 700 /data
COPY --from=build /opt/callwarden /opt/callwarden
ENV PATH=/opt/callwarden/bin:$PATH CALLWARDEN_DATA_DIR=/data PYTHONUNBUFFERED=1
USER 10001
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["callwarden"]
CMD ["web", "--host", "0.0.0.0"]
