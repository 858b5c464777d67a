#!/bin/sh
# A program for the mount option on-health-change, which mails each change. It needs a working sendmail.
# Copy it to /etc/terrace/, and set the address here.
set -eu
to=${TERRACE_MAIL_TO:-root}
PATH=${PATH:-/usr/bin:/bin}:/usr/sbin

subject="is $TERRACE_STATE"
[ "$TERRACE_EVENT" = change ] || subject="has a notice"
{
  # The pool's name stays out of the headers, where it would have to be encoded.
  printf 'To: %s\nSubject: A Terrace pool on %s %s\n' "$to" "$(uname -n)" "$subject"
  printf 'MIME-Version: 1.0\nContent-Type: text/plain; charset=UTF-8\nContent-Transfer-Encoding: 8bit\n\n'
  printf 'The pool %s on %s is %s.\n' "$TERRACE_POOL" "$TERRACE_MOUNT" "$TERRACE_STATE"
  for part in "$TERRACE_PROBLEM" "$TERRACE_ADVICE" "$TERRACE_COMMAND" "$TERRACE_DISKS"; do
    [ -z "$part" ] || printf '\n%s\n' "$part"
  done
} | sendmail -i -t
