# Run by Linux, on the 32 MiB file systems that lie end to end on its disk. It works on each, and
# the power is cut with files still open and a loop still writing.

put() { yes "$1" | head -c $2 > $1; }
poke() { yes "$1 $2" | dd of=$1 bs=4096 seek=$2 count=1 iflag=fullblock conv=notrunc 2>&-; }

# What reaches the disk in whole transactions.
settle() {
    mkdir old many gone cwd busy
    for name in kept grown cut punched removed renamed victim open linked held; do
        put old/$name 50000
    done
    for n in $(seq 120); do : > many/a-name-that-takes-some-room-$n; done
    for n in 0 2 4 6 8 10 12 14; do poke old/pieces $n; done
    ln -s kept old/soft
    setfattr -n user.big -v $(printf %0300d 0) old/held
    sleep 999 < old/held &
    sleep 999 < old/open &
    (cd cwd; exec sleep 999) &
    sleep 0.3; rm old/held; rmdir cwd
}

# What Linux can put into fast commits.
hurry() {
    put new 70000; sync new
    put old/grown 90000; truncate -s 5000 old/cut; fallocate -p -o 8192 -l 16384 old/punched
    mv old/renamed moved; ln old/linked link; chmod 600 old/kept
    sync old/grown old/cut old/punched moved old/kept
    for n in 1 5 20 22 24; do poke old/pieces $n; done
    fallocate -l 100000 spare 2>&-; poke spare 3; sync spare old/pieces
    for n in $(seq 30); do : > many/another-name-that-takes-room-$n; done
    put last 100; rm old/removed; sync last
}

# Inodes pass from one file to another, and directories come and go.
churn() {
    put reuse 60000; sync reuse; mv reuse old/victim; sync old/victim
    for n in 0 2 4 6 8 10; do poke scattered $n; done
    sync scattered; rm many/a-name-that-takes-some-room-1? old/open new; rmdir gone
    mkdir -p made/deep; put made/deep/file 3000; sync made/deep/file
}

mkdir /m; modprobe loop
for disk in $disks; do
    losetup -o $((disk << 25)) /dev/loop$disk /dev/vda; mkdir /m/$disk
    mount -t ext4 -o commit=600,noatime /dev/loop$disk /m/$disk; cd /m/$disk; settle
done
sync
for disk in $disks; do cd /m/$disk; put first 10; sync first; hurry; done
for disk in $churned; do cd /m/$disk; churn; done
for disk in $disks; do list /m/$disk busy | sed "s/^/tree $disk /"; done
for disk in $busy; do
    (cd /m/$disk/busy; n=0; while :; do
        n=$((n + 1)); mkdir $n; put $n/f 40000; sync $n/f
        truncate -s 9000 $n/f; rm -rf ./$((n - 3))
    done) &
done
# The loops meet I/O errors as the disk goes away, and those are no fault of the file system.
sleep 2; echo 1 > /proc/sys/kernel/printk; cut_power
