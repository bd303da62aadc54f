#!/busybox sh
# The guest's first process: load the modules, mount the host's files, and run /start in them.
# When it ends, for any reason, the guest reboots, which makes QEMU exit.
set -e
trap 'echo "init: ended with status $?"; /busybox reboot -f' EXIT

/busybox mkdir -p /bin /proc /host /run
/busybox mount -t proc proc /proc
/busybox ln -s /busybox /bin/mount
/busybox ln -s /busybox /bin/mkdir
export PATH=/bin

for module in $(/busybox cat /modules); do
    /busybox insmod "/$module.ko" $(
        case $module in
            ifb) echo numifbs=0 ;;
            dummy) echo numdummies=0 ;;
        esac
    )
done

mount -t 9p -o ro,trans=virtio,version=9p2000.L,cache=loose,msize=512000 host /host
mount -t proc proc /host/proc
mount -t sysfs sysfs /host/sys
mount -t devtmpfs devtmpfs /host/dev
mkdir /host/dev/pts /host/dev/shm
mount -t devpts -o ptmxmode=666 devpts /host/dev/pts
mount -t tmpfs tmpfs /host/dev/shm
/busybox ln -s /proc/self/fd /host/dev/fd
/busybox ln -s fd/0 /host/dev/stdin
/busybox ln -s fd/1 /host/dev/stdout
/busybox ln -s fd/2 /host/dev/stderr

# ovsdb-server writes to /tmp whatever TMPDIR says. Such writes stay in the guest's memory.
mkdir /changes
mount -t tmpfs tmpfs /changes
mkdir -m 1777 /changes/files /changes/work
mount -t overlay -o lowerdir=/host/tmp,upperdir=/changes/files,workdir=/changes/work tmp /host/tmp

# The guest needs a /run of its own, but users keep files in two parts of the host's.
mount -t tmpfs -o mode=755 tmpfs /run
mkdir /run/mplslab
for folder in /run/media /run/user; do
    if [ -d "/host$folder" ]; then
        mkdir "$folder"
        mount -o bind "/host$folder" "$folder"
    fi
done
mount -o move /run /host/run

until [ -e /host/dev/vport*p1 ]; do /busybox usleep 10000; done
exec 3<>"$(echo /host/dev/vport*p1)"
# Until the port is connected a read finds the end of the stream, but a write waits.
printf . >&3

ulimit -n 65536
/busybox sh /start
