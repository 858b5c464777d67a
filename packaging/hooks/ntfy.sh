#!/bin/sh
# A program for the mount option on-health-change, which sends each change to a phone through ntfy. It needs curl.
# Copy it to /etc/terrace/, and set your topic's address here. Notices may name directories, and anyone who
# knows a public topic can read it.
set -eu
topic=${TERRACE_NTFY_URL:?set it to the address of your topic}

case $TERRACE_EVENT-$TERRACE_STATE in
  change-damaged) priority=urgent ;;
  change-degraded) priority=high ;;
  *) priority=default ;;
esac
{
  printf 'The pool %s on %s is %s.\n' "$TERRACE_POOL" "$TERRACE_MOUNT" "$TERRACE_STATE"
  for part in "$TERRACE_PROBLEM" "$TERRACE_ADVICE" "$TERRACE_COMMAND"; do
    [ -z "$part" ] || printf '%s\n' "$part"
  done
} | curl --fail --silent --show-error --max-time 15 --retry 2 --output /dev/null \
  --header "Title: Terrace on $(uname -n)" --header "Priority: $priority" --data-binary @- "$topic"
