FROM python:3.12-slim

COPY pyproject.toml constraints.txt README.md /src/
COPY tollwise /src/tollwise
RUN pip install --no-cache-dir -c /src/constraints.txt /src \
    && rm -r /src \
    && useradd --uid 10001 --create-home tollwise \
    && install -d -o tollwise /state

USER 10001
WORKDIR /home/tollwise
ENTRYPOINT ["tollwise"]
CMD ["--help"]
